"""Simulation without popnoise installed: the checks and the result of this module's `simulate`."""

from collections.abc import Mapping as _Mapping
from typing import Any as _Any
from warnings import warn as _warn

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from ..codes import _Alert, _Diagnostic
from ..evaluators.cancellation import _in_decimals
from ..evaluators.on_lanes import _evaluate_on_lanes
from ..simd.tracing import _Floats

_Names = dict[str, _Any]  # a module's globals, or the options of a call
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


def _checked_step(module: _Names, times: _Floats, options: _Names) -> float:
    method = options["method"]
    if not (_np.isfinite(times).all() and times[0] >= 0 and (_np.diff(times) > 0).all()):
        raise ValueError("the times must rise, from 0 or later; sort them")
    if module["_Model"].in_whole_steps and ((times % 1).any() or options["dt"] not in (None, 1)):
        raise ValueError("this model moves in steps of 1; give whole times and no dt")
    if method not in module["METHODS"]:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(module['METHODS'])}")
    if options["precision"] not in ("double", "single"):
        raise ValueError(f"unknown precision {options['precision']!r}; choose double or single")
    dt = module["METHODS"][method] if options["dt"] is None else options["dt"]
    if not dt > 0 or options["paths"] < 1:
        raise ValueError("dt and paths must be positive")
    return min(dt, times[-1] or 1.0)


def _checked_parameters(module: _Names, options: _Names) -> list[float]:
    parameters = _overridden(module["PARAMETERS"], options["parameters"])
    for name, value in zip(module["PARAMETERS"], parameters, strict=True):
        low, high = module["BOUNDS"].get(name, (-_np.inf, _np.inf))
        if not low <= value <= high:
            raise ValueError(f"{name} = {value} is outside its bounds [{low}, {high}]")
    formulas = module.get("_allowed"), module.get("_requirements")
    if all(formulas) and not _in_decimals(formulas, parameters, 0.0, None):
        raise ValueError("the parameters do not suit a driver or a schedule; see _requirements")
    return parameters


def _checked_start(module: _Names, parameters: list[float], options: _Names) -> list[float]:
    model = module["_Model"]
    names = module["STATES"]
    starts = dict(zip(names, module["_INITIAL"], strict=True))
    for k, name in enumerate(names):
        if starts[name] is None:
            starts[name] = float(_evaluate_on_lanes((module[f"_initial_{k}"],), parameters))
    initial = _overridden(starts, options["initial"])
    for state in model.limits:
        low, high = model.limits[state]
        if not low <= initial[state] <= high:
            raise ValueError(f"{names[state]} must start within its declared bounds")
    if options["method"] in ("exact", "tau_leap"):
        for state in {k for change in model.changes for k in change}:
            if initial[state] < 0 or initial[state] % 1:
                raise ValueError(f"{names[state]} must start at a whole number, 0 or more")
    return initial


def _warn_of_trouble(diagnostics: _Floats, precision: str) -> None:
    failed_at = diagnostics[diagnostics[:, _Diagnostic.CAUSE] != 0, _Diagnostic.FAILED_AT]
    if len(failed_at):
        first = failed_at.min()
        text = f"{len(failed_at)} paths failed, the first at t = {first:g}; they end in NaN"
        if precision == "single":
            text += '; if they overflowed, use precision="double"'
        _warn(text, stacklevel=4)
    for alert, message in _ALERT_MESSAGES.items():
        if (diagnostics[:, _Diagnostic.ALERTS].astype(int) & alert).any():
            _warn(message, stacklevel=4)


def _simulate(module: _Names, times: _ArrayLike, **options: _Any) -> dict[str, _Floats]:
    times = _np.array(times, float, ndmin=1)
    dt = _checked_step(module, times, options)
    parameters = _checked_parameters(module, options)
    inputs = _np.array([[*_checked_start(module, parameters, options), *parameters]])
    simulator = module["_SIMULATORS"][options["method"]]
    paths = range(options["paths"])
    state = simulator.start(options["seed"], inputs, paths, dt, options["max_events"])
    state.precision = options["precision"]
    out = simulator.advance(state, times, last=True)
    _warn_of_trouble(state.diagnostics, state.precision)
    return dict(zip(module["VARIABLES"], out.transpose(0, 2, 1), strict=True))
