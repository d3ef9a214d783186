"""Simulation without popnoise installed: the checks and the result of this module's `simulate`."""

from collections.abc import Mapping as _Mapping
from typing import Any as _Any
from warnings import warn as _warn

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from ..codes import _Alert, _Diagnostic
from ..evaluators.on_lanes import _evaluate_on_lanes
from ..simd.tracing import _Floats

_ALERT_MESSAGES = {
    _Alert.OVERSHOT: "a step overshot zero and was cut short; lower dt",
    _Alert.UNDERFLOW: 'a variable underflowed in single precision; use precision="double"',
    _Alert.ROUNDING: 'rounding in single precision spoilt the steps; use precision="double"',
}


def _overridden(defaults: dict[str, float], given: _Mapping[str, float] | None) -> list[float]:
    for name in given or {}:
        if name not in defaults:
            raise ValueError(f"unknown name {name!r}; choose from {', '.join(defaults)}")
    return [float(value) for value in {**defaults, **(given or {})}.values()]


def _simulate(module: dict[str, _Any], times: _ArrayLike, **options: _Any) -> dict[str, _Floats]:
    times, paths, method = _np.array(times, float, ndmin=1), options["paths"], options["method"]
    if not (_np.isfinite(times).all() and times[0] >= 0 and (_np.diff(times) > 0).all()):
        raise ValueError("the times must rise, from 0 or later; sort them")
    if module["_Model"].in_whole_steps and ((times % 1).any() or options["dt"] not in (None, 1)):
        raise ValueError("this model moves in steps of 1; give whole times and no dt")
    if method not in module["METHODS"]:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(module['METHODS'])}")
    dt = module["METHODS"][method] if options["dt"] is None else options["dt"]
    if not dt > 0 or paths < 1:
        raise ValueError("dt and paths must be positive")
    parameters = _overridden(module["PARAMETERS"], options["parameters"])
    for name, value in zip(module["PARAMETERS"], parameters, strict=True):
        low, high = module["BOUNDS"].get(name, (-_np.inf, _np.inf))
        if not low <= value <= high:
            raise ValueError(f"{name} = {value} is outside its bounds [{low}, {high}]")
    starts = {
        name: float(_evaluate_on_lanes((module[f"_initial_{k}"],), parameters)) if x is None else x
        for k, (name, x) in enumerate(zip(module["STATES"], module["_INITIAL"], strict=True))
    }
    initial = _overridden(starts, options["initial"])
    for state, (low, high) in module["_Model"].limits.items():
        if not low <= initial[state] <= high:
            raise ValueError(f"{module['STATES'][state]} must start within its declared bounds")
    if method in ("exact", "tau_leap"):
        for state in {k for change in module["_Model"].changes for k in change}:
            if initial[state] < 0 or initial[state] % 1:
                raise ValueError(
                    f"{module['STATES'][state]} must start at a whole number, 0 or more"
                )
    inputs = _np.array([[*initial, *parameters]])
    simulator, dt = module["_SIMULATORS"][method], min(dt, times[-1] or 1.0)
    state = simulator.start(options["seed"], inputs, range(paths), dt, options["max_events"])
    if options["precision"] not in ("double", "single"):
        raise ValueError(f"unknown precision {options['precision']!r}; choose double or single")
    state.precision, in_single = options["precision"], options["precision"] == "single"
    out, diagnostics = simulator.advance(state, times, last=True), state.diagnostics
    if len(failed := diagnostics[diagnostics[:, _Diagnostic.CAUSE] != 0, _Diagnostic.FAILED_AT]):
        _warn(
            f"{len(failed)} paths failed, the first at t = {failed.min():g}; they end in NaN"
            + '; if they overflowed, use precision="double"' * in_single,
            stacklevel=3,
        )
    for alert, message in _ALERT_MESSAGES.items():
        if (diagnostics[:, _Diagnostic.ALERTS].astype(int) & alert).any():
            _warn(message, stacklevel=3)
    return dict(zip(module["VARIABLES"], out.transpose(0, 2, 1), strict=True))
