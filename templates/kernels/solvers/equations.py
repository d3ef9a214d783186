"""What a solver may ask of `_Model`. Each kind of model has the members that it needs."""

from collections.abc import Callable as _Callable
from collections.abc import Sequence as _Sequence
from typing import Protocol as _Protocol
from typing import TypeVar as _TypeVar

from ..simd.lanes import _Lanes, _Operand
from ..simd.spans import _Range, _Span

_Result = _TypeVar("_Result")
_Vector = _Sequence[_Operand]
_Sparse = _Sequence[dict[int, _Operand]]  # vectors without their zeros, by the number of the state
# Of the time, the variables (states, drivers, held values, draws) and the constants.
_Function = _Callable[[_Lanes, _Sequence[_Lanes], _Sequence[_Lanes]], _Result]
# Of the states and the constants: the entries of an array that are not zero, by their flat index.
_Entries = _Callable[[_Sequence[_Lanes], _Sequence[_Lanes]], dict[int, _Operand]]


class _Equations(_Protocol):
    states: int
    drivers: int  # the random ones
    held: int  # values that are constant between switches
    known_drivers: int  # the first of those are the drivers that are known in advance
    parameters: int
    constants: int
    events: int
    recorded: int
    reset: dict[int, float | None]  # sums that start again for each observation, with their windows
    has_bounded_sums: bool  # whether one that has no window has a bound
    observed: _Sequence[str]  # the kind of each observation's law
    observations: _Function[_Sequence[_Vector]]  # the arguments of each observation's law
    in_whole_steps: bool
    keeps_own_time: bool  # whether paths may reach the recorded times after different steps
    is_large: bool  # so large that one path is quicker with tables than with straight code
    is_very_large: bool  # so large that an ensemble is too
    has_tables: bool
    drawn: _Sequence[str]
    draws: _Function[_Sequence[_Vector]]
    prepare: _Callable[[_Sequence[_Lanes]], _Vector]
    environment: _Callable[[_Sequence[_Lanes]], _Sequence[_Vector]]
    switches: _Callable[[_Lanes, _Lanes, _Sequence[_Lanes]], tuple[_Vector, _Vector]]
    known_values: _Callable[[_Lanes, _Sequence[_Lanes]], _Vector]
    triggers: _Function[_Vector]
    triggers_before_start: _Function[_Vector]
    assignments: _Function[_Sparse]
    scheduled: _Sequence[int]  # events whose trigger is a count of their times
    sbml_events: bool
    most_assigned: int  # the most states that one event sets
    has_instants: bool  # whether a trigger can differ between a switch and the time just after it
    noisy_gaps: _Sequence[_Sequence[int]]  # for each, the events that watch it and move it
    gaps: _Function[_Sequence[_Vector]]
    triggers_by_side: _Function[_Sequence[dict[int, _Vector]]]
    limits: dict[int, tuple[float, float]]  # the declared bounds of states
    has_threshold: bool
    threshold: _Function[_Vector]
    # Flows and networks
    declared_minimum: _Sequence[int]
    reflecting: _Sequence[int]  # states whose noise does not vanish at a declared bound
    at_zero: _Callable[[_Sequence[_Lanes]], _Sequence[_Vector]]
    groups: _Sequence[tuple[_Sequence[int], _Sequence[int]]]  # of states, and those that they need
    derivatives: _Function[_Sparse]
    under_roots: _Sequence[int]  # states of which a rate takes a fractional power
    guards: int
    pulses: int
    windows: _Function[_Sequence[_Vector]]
    window_slopes: _Callable[
        [_Span, _Sequence[_Range], _Sequence[_Lanes]], _Sequence[dict[int, _Range]]
    ]
    # The Kalman filter
    variables: int
    free: _Sequence[int]  # the variables that no conservation law fixes
    balance: _Entries
    linearised: _Entries
    link: _Entries
    # Flows
    sources: int
    drift: _Function[_Vector]
    noise: _Function[_Sparse]
    pattern: _Sequence[tuple[int, int]]
    jacobian: _Function[_Vector]
    # Maps
    lognormal: _Sequence[bool]
    update: _Function[_Vector]
    whole: _Sequence[int]  # states that count individuals
    # Networks
    as_written: bool
    changes: _Sequence[dict[int, float]]
    reactants: _Sequence[dict[int, float]]  # to check, as the propensity is not 0 without them
    continuous_states: _Sequence[int]
    continuous: _Function[_Vector]
    propensities: _Function[_Vector]
    # Lattices
    rules: int
    gain: int  # the most that one rule adds to a site
    removes_excess: bool
    settings: _Function[_Vector]
    attempts: _Callable[..., int]
    can_fire: _Callable[..., bool]
