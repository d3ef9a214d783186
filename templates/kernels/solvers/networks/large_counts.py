"""Approximations of a reaction network: rate equations, the Langevin equation and tau-leaping."""

from collections.abc import Callable as _Callable

from ...simd.elementary import _max, _min
from ...simd.lanes import _floor, _fma, _Lanes, _lift
from ...simd.rows import _Rows
from ...simd.streams import _random_bits, _uniform
from ..base import _STEP, _TIME
from ..equations import _Equations
from ..flows.adaptive import _Adaptive
from ..flows.steps import _average, _Euler, _euler_step, _Heun
from .as_flow import _AsFlow
from .firings import _poisson


class _Rates(_Adaptive):
    """The rate equations."""

    def __init__(self, model: _Equations) -> None:
        super().__init__(_AsFlow(model, noisy=False).equations())


class _DrivenRates(_Heun):
    """The rate equations, with random drivers."""

    def __init__(self, model: _Equations) -> None:
        super().__init__(_AsFlow(model, noisy=False).equations())


class _Leaping(_Euler):
    """Each reaction moves on at its rate halfway along the drift, as far as the counts allow.

    So no count turns negative, and conserved sums stay as they are.
    """

    def __init__(self, model: _Equations) -> None:
        self.flow = _AsFlow(model, noisy=True)
        super().__init__(self.flow.equations())

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        rows[self.retained] = [0.0] * len(self.retained)  # any count can reach zero

    def midpoint(self, rows: _Rows, drivers: list[_Lanes]) -> tuple[_Lanes, list[_Lanes]]:
        """The time and the variables, half a step along the drift."""
        half = 0.5 * rows[_STEP]
        drift = self.call(rows, self.model.drift, rows[_TIME])
        states = self.clipped(rows, _euler_step(rows[self.states], half, drift))
        return rows[_TIME] + half, [*states, *_average(rows[self.drivers], drivers)]

    def leap(
        self,
        rows: _Rows,
        middle: tuple[_Lanes, list[_Lanes]],
        extents: list[_Lanes],
        rounded: _Callable[[_Lanes], _Lanes],
    ) -> list[_Lanes]:
        """The states after each reaction in turn has fired `extents` times, or as often as it can.

        `rounded` is applied to the most that a count allows.
        """
        states = rows[self.states]
        if self.model.continuous_states:
            drift = self.call(rows, self.model.drift, *middle)
            for state in self.model.continuous_states:
                states[state] = _fma(rows[_STEP], drift[state], states[state])
        for extent, change in zip(extents, self.model.changes, strict=True):
            for state, count in change.items():
                exhausting = rounded(states[state] / -count)
                # A negative extent runs the reaction backwards, which uses up its products.
                extent = _min(extent, exhausting) if count < 0 else _max(extent, exhausting)
                if state in self.model.limits:
                    low, high = self.model.limits[state]
                    bound = high if count > 0 else low
                    extent = _min(extent, rounded((bound - states[state]) / count))
            for state, count in change.items():
                states[state] = _max(_fma(count, extent, states[state]), 0.0)
        return list(states)


class _Langevin(_Leaping):
    """The chemical Langevin equation (Gillespie 2000)."""

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        middle = self.midpoint(rows, drivers)
        extents = [rate * rows[_STEP] for rate in self.call(rows, self.flow.rates, *middle)]
        states = self.leap(rows, middle, extents, _lift)
        return self.add_diffusion(rows, states, self.call(rows, self.model.noise, *middle), normals)


class _TauLeap(_Leaping):
    """Tau-leaping with rates at the estimated midpoint (Gillespie 2001)."""

    has_single = False  # counts must stay whole
    leaps = True

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.whole_states = self.flow.counted

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        middle = self.midpoint(rows, drivers)
        rates = self.call(rows, self.flow.rates, *middle)
        words = _random_bits(rows, len(normals))
        firings = [
            _poisson(_max(rate, 0.0) * rows[_STEP], _uniform(word), z)
            for rate, word, z in zip(rates, words, normals, strict=True)
        ]
        return self.leap(rows, middle, firings, _floor)
