import pickle

import pytest

from popnoise.cli.commands import flags_of
from popnoise.cli.messages import with_flags
from popnoise.errors import PopnoiseError
from popnoise.messages import argument, keyword, message_of
from popnoise.model.scope import at


@pytest.mark.parametrize(
    ("message", "in_python", "command", "as_flags"),
    [
        (argument("max_events"), "max_events", "simulate", "--max-events"),
        (keyword("dt", 0.025), "dt=0.025", "simulate", "--dt 0.025"),
        (keyword("method", "ode"), 'method="ode"', "analyze", "`popnoise simulate --method ode`"),
        (keyword("check", False), "check=False", "analyze", "--no-check"),
        (keyword("explicit", False), "explicit=False", "derive", "--implicit"),
        (keyword("at", {"I": 0}), 'at={"I": 0}', "derive", "--at I=0"),
        (keyword("group", {"jar": "a 1"}), 'group={"jar": "a 1"}', "fit", "--group 'jar=a 1'"),
        (keyword("own_levels", False), "own_levels=False", "fit", "--one-level"),
        (keyword("stability", False), "stability=False", "cycles", "stability=False"),
    ],
)
def test_each_front_spells_an_argument_its_own_way(message, in_python, command, as_flags):
    with pytest.raises(PopnoiseError) as caught, at("here"):
        raise PopnoiseError("use " + message + " instead")
    error = pickle.loads(pickle.dumps(caught.value))  # as from a worker
    assert str(error) == f"here: use {in_python} instead"
    assert with_flags(message_of(error), flags_of([command])) == f"here: use {as_flags} instead"


def test_a_users_text_is_not_taken_for_an_argument():
    error = PopnoiseError("unknown state 'max_events'")
    assert with_flags(message_of(error), flags_of(["simulate"])) == str(error)
