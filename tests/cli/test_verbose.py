import logging
import re

import pytest

import popnoise as pn
from popnoise.stages import stage

SIMULATE = "simulate type_iii --times 0:1:3 --seed 1".split()


def finished(text):
    return re.findall(r"^( *)(.+): \d+\.\d\d s$", text, re.MULTILINE)


@pytest.mark.parametrize(
    "arguments",
    [[*SIMULATE, "--verbose"], ["--verbose", *SIMULATE], ["--verbose", *SIMULATE, "--verbose"]],
)
def test_verbose_shows_each_stage_once_and_leaves_the_output_alone(cli, arguments):
    status, out, err = cli(*arguments)
    stages = finished(err)
    assert stages.count(("", "simulate")) == 1
    assert {("  ", "choosing the step"), ("  ", "running paths")} <= set(stages)
    assert cli(*SIMULATE) == (status, out, "")


def test_calls_log_their_stages(caplog):
    with caplog.at_level(logging.INFO, "popnoise"):
        pn.analyze("type_iii")
        pn.derive("type_iii").cv2["h"]
    names = {name for _, name in finished("\n".join(caplog.messages))}
    assert {"analyze", "finding equilibria", "derive", "deriving a formula for h"} <= names


def test_a_stage_that_fails_is_timed_and_closed(caplog):
    with caplog.at_level(logging.INFO, "popnoise"):
        with pytest.raises(ZeroDivisionError), stage("outer"), stage("inner"):
            raise ZeroDivisionError
        with stage("next"):
            pass
    assert finished("\n".join(caplog.messages)) == [("  ", "inner"), ("", "outer"), ("", "next")]
