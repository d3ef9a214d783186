"""What a generated module offers, and the only place that asks it by name."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from types import ModuleType
from typing import Protocol, Self

import numpy as np

from ..errors import PopnoiseError
from ..numeric.grid import Array
from ..numeric.integration import RightHandSide
from ..stages import stage
from ..templates.kernels import codes

Alert = codes._Alert
Column = codes._Column
Coupling = codes._Coupling
Diagnostic = codes._Diagnostic
Failure = codes._Failure


class Control(IntEnum):
    """The entries of the array through which a compiled loop and its caller talk while it runs."""

    STOP = 0  # the caller sets it to end the loop
    JOBS_DONE = 1


def new_control() -> Array:
    return np.zeros(len(Control))


class State(Protocol):
    """Some jobs at one time, random streams included. A job is a path at a point of a sweep."""

    time: float
    diagnostics: Array  # (job, Diagnostic)

    # These may be set before the first advance.
    coupling: Coupling
    precision: str  # "double" or "single"
    stiff_tolerance: float | None
    is_row: Array | None  # at which of the times sums without a window reset
    later: Array  # for a filter: the times at which paths will go on from it

    def copy(self) -> Self: ...


class Simulator(Protocol):
    """One method for one model. A run that is split at its output times keeps its paths."""

    has_lanes: bool
    observe: Callable[..., None] | None  # draws the observations, if the model has any

    def compile(self, run_size: int, precision: str = "double") -> None:
        """Do now what the first advance in a run of so many jobs would do."""

    def start(
        self, seed: int, inputs: Array, paths: range, dt: float, budget: float, run_size: int = 0
    ) -> State:
        """At t = 0. `inputs` has a row for each point: initial states, then parameters."""

    def advance(
        self,
        state: State,
        times: Array,
        out: Array | None = None,
        offset: int = 0,
        control: Array | None = None,
        last: bool = False,
    ) -> Array:
        """Through the times, recording into `out[variable, time, offset + job]`.

        `control` has the entries of `Control`. A state that was stopped cannot go on.
        With `last`, the state is not kept for a later advance.
        """

    def read(self, state: State) -> Array:
        """The variables at the state's time, as (variable, job)."""


class LatticeSimulator(Simulator, Protocol):
    def sites(self, state: State, job: int) -> Array:
        """The counts (species, y, x) of a replica that has been advanced."""


class ParticleFilter(Protocol):
    def compile(self, precision: str) -> object: ...

    def run(
        self,
        state: State,
        times: Array,
        counts: Array,
        particles: int,
        detailed: bool,
        control: Array,
    ) -> Array:
        """For a state of one job, which is left with the particles after the last count.

        For each time come those of `Column`: the log likelihood's term, the effective sample size, the
        share of particles that have failed, and their alerts. If `detailed`, then for each state, driver
        and mean of an observation, its mean before the counts, and its mean and variance after them.
        No particles means no noise.
        """

    def continued(self, filtered: State, fresh: State) -> State:
        """A state of the simulator, whose paths start from particles that `run` has left."""


@contextmanager
def compiling() -> Iterator[None]:
    """A module that cannot use this Numba raises an ImportError, which says which ones work."""
    try:
        yield
    except ImportError as error:
        raise PopnoiseError(str(error)) from error


def simulator_in(module: ModuleType, method: str) -> Simulator:
    simulator: Simulator = module._SIMULATORS[method]
    return simulator


def right_hand_side_in(module: ModuleType, parameters: Sequence[float]) -> RightHandSide:
    with compiling():
        equations: RightHandSide = module._right_hand_side(parameters)
    return equations


@stage("compiling the Kalman filter, or loading it from the cache")
def kalman_filter_in(module: ModuleType) -> Callable[..., None]:
    with compiling():
        function: Callable[..., None] = module._kalman_filter()
    return function


def particle_filter_in(module: ModuleType, method: str) -> ParticleFilter:
    found: ParticleFilter = module._FILTERS[method]
    return found
