"""Random models with two or three features: each call gives the reference's numbers, or says why not."""

import random
import re
import warnings

import checks
import pytest
from cases import random_case

import popnoise as pn
from popnoise.symbolic.structure.features import FEATURES
from popnoise.symbolic.structure.support import HANDLED

SHAPES, VALUES = 80, 25
INVARIANCES = {
    "more times": checks.check_more_times,
    "other units": checks.check_other_units_and_order,
}
CALLS = [*checks.METHODS, "extinction", "likelihood", "forecast", "moments", "analyze", "cycles"]
# What a call may say in place of a number. Any other error or warning fails the test.
DECLINED = re.compile("leaves? (that )?out|halving the step|biases the results")


def checks_of(shape):
    """One invariance, and three calls that handle the shape's features."""
    case, choices = random_case(shape, 0), random.Random(shape)
    own = {name for name, feature in FEATURES.items() if next(feature.find(case.model), None)}
    calls = [call for call in CALLS if own <= HANDLED[call]]
    chosen = {call: checks.CHECKS[call] for call in choices.sample(calls, 3)}
    return chosen | dict([choices.choice(list(INVARIANCES.items()))])


def check_model(shape, numbers, count):
    """By its shape's checks, until so many have given numbers. Returns how many did."""
    case, answered = random_case(shape, numbers), 0
    chosen = list(checks_of(shape).items())
    for name, check in random.Random(numbers).sample(chosen, len(chosen)):
        if answered == count:
            break
        try:
            with warnings.catch_warnings(action="error", category=pn.PopnoiseWarning):
                check(case)
            answered += 1
        except (pn.PopnoiseError, pn.PopnoiseWarning) as declined:
            if not DECLINED.search(str(declined)):
                raise
        except AssertionError as error:
            error.add_note(f"{name} on random_case({shape}, {numbers}): {case}")
            raise
    return answered


@pytest.mark.parametrize("shape", [3, 4])
def test_random_models(shape):
    assert check_model(shape, shape, 2)


@pytest.mark.long
@pytest.mark.parametrize("shape", range(SHAPES))
def test_many_random_models(shape):
    numbers = range(shape, VALUES * SHAPES, SHAPES)
    assert all(check_model(shape, x, 2) for x in numbers)
