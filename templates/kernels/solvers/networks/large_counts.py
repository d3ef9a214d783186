"""Approximations of a reaction network: rate equations, the Langevin equation and tau-leaping."""

from collections.abc import Callable as _Callable
from collections.abc import Sequence as _Sequence
from typing import cast as _cast

from ...simd.branches import _out_of_line, _where_rarely, _while_any
from ...simd.elementary import _max, _min
from ...simd.exponentials import _exp
from ...simd.lanes import _floor, _fma, _Lanes, _lift, _Operand, _sqrt, _where
from ...simd.rows import _Rows
from ...simd.streams import _random_bits, _uniform
from ..base import _LARGEST, _STEP, _TIME
from ..equations import _Equations, _Sparse, _Vector
from ..flows.adaptive import _Adaptive
from ..flows.steps import _average, _Euler, _euler_step, _Heun


class _AsFlow:
    """A network with the drift and the noise of a differential equation."""

    def __init__(self, network: _Equations, noisy: bool) -> None:
        self.network, self.sources = network, len(network.changes) * noisy
        self.holds_counts = noisy or not network.as_written
        self.counted = {state for change in network.changes for state in change}

    def __getattr__(self, name: str) -> object:
        return getattr(self.network, name)

    def equations(self) -> _Equations:
        return _cast(_Equations, self)

    def rates(
        self, t: _Lanes, variables: _Sequence[_Lanes], constants: _Sequence[_Lanes]
    ) -> list[_Lanes]:
        """Reactions that would draw on an exhausted species share what flows into it. Without noise,
        so do those that would take one past a declared bound; leaps see to that themselves.
        """
        raw = list(map(_lift, self.network.propensities(t, variables, constants)))
        rates, reactants = list(raw), self.network.reactants
        drawn = dict.fromkeys(k for needed in reactants for k in needed)
        for state in drawn if self.holds_counts else ():
            drawing = [j for j, needed in enumerate(reactants) if state in needed]
            self.share(raw, rates, state, drawing, 1, variables[state] <= 0.0)
        for state, (low, high) in self.network.limits.items() if not self.sources else ():
            changes = [change.get(state, 0) for change in self.network.changes]
            if low > 0:
                lowering = [j for j, count in enumerate(changes) if count < 0]
                self.share(raw, rates, state, lowering, 1, variables[state] <= low)
            if high < _LARGEST:
                raising = [j for j, count in enumerate(changes) if count > 0]
                self.share(raw, rates, state, raising, -1, variables[state] >= high)
        return rates

    def share(
        self,
        raw: list[_Lanes],
        rates: list[_Lanes],
        state: int,
        blocked: list[int],
        inwards: int,
        on_bound: _Lanes,
    ) -> None:
        """Cut the blocked reactions to what the others give back."""
        changes = enumerate(self.network.changes)
        flows = {j: inwards * change[state] * raw[j] for j, change in changes if state in change}
        outflow = _lift(-sum(flow for j, flow in flows.items() if j in blocked))
        share = _min(sum(flow for j, flow in flows.items() if j not in blocked) / outflow, 1.0)
        for j in blocked:
            cut = _where((outflow > 0.0) & (share > 0.0), rates[j] * share, 0.0)
            rates[j] = _where(on_bound & ~(rates[j] <= 0.0), cut, rates[j])

    def drift(
        self, t: _Lanes, variables: _Sequence[_Lanes], constants: _Sequence[_Lanes]
    ) -> _Vector:
        drift: list[_Operand] = [0.0] * self.network.states
        for rate, change in zip(
            self.rates(t, variables, constants), self.network.changes, strict=True
        ):
            for state, count in change.items():
                drift[state] = _fma(count, rate, drift[state])
        moving = (
            self.network.continuous(t, variables, constants)
            if self.network.continuous_states
            else ()
        )
        for state, slope in zip(self.network.continuous_states, moving, strict=True):
            drift[state] = slope
        return drift

    def has_floor(self, state: int, proved: _Lanes) -> _Operand:
        return (state in self.counted or proved) if self.holds_counts else False

    def derivatives(
        self, t: _Lanes, variables: _Sequence[_Lanes], constants: _Sequence[_Lanes]
    ) -> _Sparse:
        rows: list[dict[int, _Operand]] = [{} for _ in range(self.network.states)]
        changes = [*self.network.changes, *({k: 1.0} for k in self.network.continuous_states)]
        for slopes, change in zip(
            self.network.derivatives(t, variables, constants), changes, strict=True
        ):
            for state, count in change.items():
                rows[state] |= {
                    k: _fma(count, x, rows[state].get(k, 0.0)) for k, x in slopes.items()
                }
        return rows

    def noise(
        self, t: _Lanes, variables: _Sequence[_Lanes], constants: _Sequence[_Lanes]
    ) -> _Sparse:
        roots = (_sqrt(_max(rate, 0.0)) for rate in self.rates(t, variables, constants))
        pairs = zip(roots, self.network.changes, strict=True)
        return [{state: count * root for state, count in change.items()} for root, change in pairs]


class _Rates(_Adaptive):
    def __init__(self, model: _Equations) -> None:
        super().__init__(_AsFlow(model, noisy=False).equations())


class _DrivenRates(_Heun):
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
        half, drift = 0.5 * rows[_STEP], self.call(rows, self.model.drift, rows[_TIME])
        states = self.clipped(rows, _euler_step(rows[self.states], half, drift))
        return rows[_TIME] + half, [*states, *_average(rows[self.drivers], drivers)]

    def leap(
        self,
        rows: _Rows,
        middle: tuple[_Lanes, list[_Lanes]],
        extents: list[_Lanes],
        rounded: _Callable[[_Lanes], _Lanes],
    ) -> list[_Lanes]:
        states = rows[self.states]
        if self.model.continuous_states:
            drift = self.call(rows, self.model.drift, *middle)
        for state in self.model.continuous_states:
            states[state] = _fma(rows[_STEP], drift[state], states[state])
        for extent, change in zip(extents, self.model.changes, strict=True):
            for state, count in change.items():
                extent = (_min if count < 0 else _max)(extent, rounded(states[state] / -count))
                if state in self.model.limits:
                    end = self.model.limits[state][count > 0]
                    extent = _min(extent, rounded((end - states[state]) / count))
            for state, count in change.items():
                states[state] = _max(_fma(count, extent, states[state]), 0.0)
        return list(states)


class _Langevin(_Leaping):
    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        middle = self.midpoint(rows, drivers)
        extents = [rate * rows[_STEP] for rate in self.call(rows, self.flow.rates, *middle)]
        states = self.leap(rows, middle, extents, _lift)
        return self.add_diffusion(rows, states, self.call(rows, self.model.noise, *middle), normals)


_LARGE_MEAN = 16.0


def _by_inversion(mean: _Lanes, u: _Lanes) -> _Lanes:
    def step(_: _Lanes, tried: _Lanes, count: _Lanes, mass: _Lanes, left: _Lanes) -> list[_Lanes]:
        going, mass = (left > 0.0) & (tried < 100.0), mass * mean / (tried + 1.0)
        return [going, tried + 1.0, _where(going, tried + 1.0, count), mass, left - mass]

    first = _exp(-mean)
    return _while_any([u > first, _lift(0.0), _lift(0.0), first, u - first], step)[2]


@_out_of_line
def _poisson(mean: _Lanes, u: _Lanes, z: _Lanes) -> _Lanes:
    """A small mean by inversion, a large one by the expansion of the quantile (Giles 2016)."""
    root, square = _sqrt(mean), z * z
    tail = (-8 / 405 + square * (7 / 810 + square * (1 / 270))) / root - z * (
        1 / 36 + square * (1 / 72)
    )
    large = _max(_floor(mean + root * z + (1 / 3 + square * (1 / 6)) + tail / root), 0.0)
    small = mean < _LARGE_MEAN
    return _where_rarely(large, small, lambda: _by_inversion(_where(small, mean, 0.0), u))


class _TauLeap(_Leaping):
    has_single = False  # counts must stay whole
    leaps = True

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.whole_states = {state for change in model.changes for state in change}

    def integrate(self, rows: _Rows, drivers: list[_Lanes], normals: list[_Lanes]) -> list[_Lanes]:
        middle = self.midpoint(rows, drivers)
        draws = zip(
            self.call(rows, self.flow.rates, *middle),
            _random_bits(rows, len(normals)),
            normals,
            strict=True,
        )
        firings = [
            _poisson(_max(rate, 0.0) * rows[_STEP], _uniform(word), z) for rate, word, z in draws
        ]
        return self.leap(rows, middle, firings, _floor)
