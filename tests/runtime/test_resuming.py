import dataclasses

import numpy as np
import pytest
from released_runs import RUNS, model_of

import popnoise as pn
from popnoise.model.values import resolve
from popnoise.runtime.interface import Diagnostic
from popnoise.runtime.work import Block
from popnoise.simulation.planning import plan

TIMES = np.array([1.0, 2, 4, 7])


def started(model, method, dt, paths=6):
    work = dataclasses.replace(plan(model, resolve(model), method, TIMES, paths), seed=7, dt=dt)
    return work.simulator, work.start(Block(range(1), range(paths)))


@pytest.mark.parametrize(("name", "method", "dt"), [*RUNS, ("power_law", "heun", 0.35)])
def test_a_copied_state_goes_on_as_an_unbroken_run(name, method, dt):
    model = model_of(name)
    run = pn.simulate(model, TIMES, paths=6, seed=7, method=method, dt=dt)
    unbroken = np.stack([run[x].values.T for x in model.states])
    simulator, state = started(model, method, dt)
    first = simulator.advance(state, TIMES[:1])
    copy = state.copy()
    np.testing.assert_array_equal(simulator.read(copy), first[:, 0])
    for own in state, copy:
        rest = [simulator.advance(own, TIMES[1:3]), simulator.advance(own.copy(), TIMES[3:])]
        assert own.time == 4
        np.testing.assert_array_equal(np.hstack([first, *rest])[: len(unbroken)], unbroken)


@pytest.mark.parametrize("method", ["adaptive", "rk4"])
def test_a_failure_outlives_a_pause(method):
    simulator, state = started(pn.Model(initial={"x": 0.6}, drift={"x": "x^2"}), method, 0.01, 1)
    assert simulator.advance(state, TIMES[:1]).item() == pytest.approx(1.5)
    for time in TIMES[1:]:
        assert np.isnan(simulator.advance(state, [time]).item())
        assert state.diagnostics[0, Diagnostic.FAILED_AT] == pytest.approx(1 / 0.6, abs=0.05)


def test_a_state_neither_goes_back_nor_on_after_its_last_advance():
    simulator, state = started(pn.load("power_law"), "heun", 0.1)
    simulator.advance(state, [2])
    with pytest.raises(ValueError, match="past t = 1"):
        simulator.advance(state, [1])
    simulator.advance(state, [3], last=True)
    with pytest.raises(ValueError, match="has ended"):
        simulator.read(state)
