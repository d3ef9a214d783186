import itertools
import time

import numpy as np
import pytest

import popnoise as pn
from popnoise.effort import Effort, spend, within
from popnoise.errors import BudgetError


def test_all_work_of_an_effort_shares_its_steps():
    effort = Effort(steps=10)
    effort.run(lambda: spend(6))
    spend(1e9)  # no effort is running
    with pytest.raises(BudgetError, match="steps"):
        effort.run(lambda: spend(6))
    with pytest.raises(BudgetError, match="steps"):
        effort.run(lambda: None)


def test_an_enclosing_budget_is_not_caught_by_an_inner_one():
    def outer():
        try:
            within(60, lambda: [None for _ in itertools.count() if False])
        except BudgetError:
            return "the inner one took it"

    with pytest.raises(BudgetError, match=r"0\.05 s"):
        within(0.05, outer)


def test_only_a_budget_makes_the_method_depend_on_the_clock(monkeypatch):
    model = pn.Model(initial={"x": 1}, drift={"x": "-1 - x^2"})
    ticks = itertools.count(step=100.0)  # a very slow machine
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    with pytest.raises(pn.PopnoiseError, match="there is no isolated equilibrium"):
        pn.analyze(model)
    assert not pn.equilibria(model, budget=10)["complete"]


@pytest.mark.parametrize("seconds", [np.int64(3), np.float32(3), 10**400, np.inf])
def test_any_positive_number_is_a_budget(seconds):
    assert within(seconds, lambda: "done") == "done"
