"""Approximations of a reaction network: rate equations, the Langevin equation and tau-leaping."""

from typing import Any as _Any

from .adaptive import _Adaptive
from .elementary import _exp, _max, _min
from .flows import _along, _Euler, _Heun, _midway
from .lanes import (
    _apart,
    _floor,
    _fma,
    _in_any_lane,
    _Lanes,
    _lift,
    _patch,
    _Rows,
    _sqrt,
    _Trace,
    _where,
)
from .scheme import _STEP, _TIME
from .streams import _random_bits, _uniform


class _AsFlow:
    """A network with the drift and the noise of a differential equation."""

    def __init__(self, network: _Any, noisy: bool) -> None:
        self.network, self.sources = network, len(network.changes) * noisy

    def __getattr__(self, name: str) -> _Any:
        return getattr(self.network, name)

    def rates(self, t: _Any, variables: list[_Any], constants: list[_Any]) -> list[_Any]:
        """Reactions that would draw on an exhausted species share what flows into it."""
        raw = list(map(_lift, self.propensities(t, variables, constants)))
        rates, changes = list(raw), self.changes
        for state in dict.fromkeys(k for needed in self.needs for k in needed):
            drawing = [j for j, needed in enumerate(self.needs) if state in needed]
            flows = {
                j: change[state] * raw[j] for j, change in enumerate(changes) if state in change
            }
            outflow = _lift(-sum(flow for j, flow in flows.items() if j in drawing))
            share = _min(sum(flow for j, flow in flows.items() if j not in drawing) / outflow, 1.0)
            for j in drawing:
                cut = _where((outflow > 0.0) & (share > 0.0), rates[j] * share, 0.0)
                rates[j] = _where((variables[state] <= 0.0) & ~(rates[j] <= 0.0), cut, rates[j])
        return rates

    def drift(self, t: _Any, variables: list[_Any], constants: list[_Any]) -> list[_Any]:
        drift: list[_Any] = [0.0] * self.states
        for rate, change in zip(self.rates(t, variables, constants), self.changes, strict=True):
            for state, count in change.items():
                drift[state] = _fma(count, rate, drift[state])
        moving = self.continuous(t, variables, constants) if self.moving else ()
        for state, rate in zip(self.moving, moving, strict=True):
            drift[state] = rate
        return drift

    def noise(self, t: _Any, variables: list[_Any], constants: list[_Any]) -> list[_Any]:
        roots = (_sqrt(_max(rate, 0.0)) for rate in self.rates(t, variables, constants))
        pairs = zip(roots, self.changes, strict=True)
        return [{state: count * root for state, count in change.items()} for root, change in pairs]


class _Rates(_Adaptive):
    def __init__(self, model: _Any) -> None:
        super().__init__(_AsFlow(model, noisy=False))


class _DrivenRates(_Heun):
    def __init__(self, model: _Any) -> None:
        super().__init__(_AsFlow(model, noisy=False))


class _Leaping(_Euler):
    """Each reaction moves on at its rate halfway along the drift, as far as the counts allow.

    So no count turns negative, and conserved sums stay as they are.
    """

    share = 0.01

    def __init__(self, model: _Any) -> None:
        super().__init__(_AsFlow(model, noisy=True))

    def start(self, rows: _Rows) -> None:
        rows[self.guards] = [_min(guard, 0.0) for guard in rows[self.guards]]
        super().start(rows)

    def midpoint(self, rows: _Rows, drivers: list[_Any]) -> tuple[_Any, list[_Any]]:
        half, drift = 0.5 * rows[_STEP], self.call(rows, self.model.drift, rows[_TIME])
        states = self.kept(rows, _along(rows[self.states], half, drift))
        return rows[_TIME] + half, [*states, *_midway(rows[self.drivers], drivers)]

    def leapt(self, rows: _Rows, middle: _Any, extents: list[_Any], rounded: _Any) -> list[_Any]:
        states, drift = rows[self.states], self.call(rows, self.model.drift, *middle)
        for state in self.model.moving:
            states[state] = _fma(rows[_STEP], drift[state], states[state])
        for extent, change in zip(extents, self.model.changes, strict=True):
            for state, count in change.items():
                extent = (_min if count < 0 else _max)(extent, rounded(states[state] / -count))
            for state, count in change.items():
                states[state] = _max(_fma(count, extent, states[state]), 0.0)
        return list(states)


class _Langevin(_Leaping):
    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        middle = self.midpoint(rows, drivers)
        extents = [rate * rows[_STEP] for rate in self.call(rows, self.model.rates, *middle)]
        states = self.leapt(rows, middle, extents, _lift)
        return self.shaken(rows, states, self.call(rows, self.model.noise, *middle), normals)


_LARGE_MEAN = 16.0


def _by_inversion(mean: _Any, u: _Any) -> _Any:
    builder, first = _Trace.builder, _exp(-mean)
    starts, entry = (_lift(0.0), _lift(0.0), first, u - first), builder.block
    builder.branch(loop := builder.append_basic_block())
    builder.position_at_end(loop)
    carried = [builder.phi(start.raw.type) for start in starts]
    tried, count, chance, left = map(_Lanes, carried)
    going = (left > 0.0) & (tried < 100.0)
    chance = chance * mean / (tried + 1.0)
    ends = tried + 1.0, _where(going, tried + 1.0, count), chance, left - chance
    for phi, start, end in zip(carried, starts, ends, strict=True):
        phi.add_incoming(start.raw, entry)
        phi.add_incoming(end.raw, loop)
    builder.cbranch(_in_any_lane(going), loop, done := builder.append_basic_block())
    builder.position_at_end(done)
    return count


@_apart
def _poisson(mean: _Any, u: _Any, z: _Any) -> _Any:
    """A small mean by inversion, a large one by the expansion of the quantile (Giles 2016)."""
    root, square = _sqrt(mean), z * z
    tail = (-8 / 405 + square * (7 / 810 + square * (1 / 270))) / root - z * (
        1 / 36 + square * (1 / 72)
    )
    large = _max(_floor(mean + root * z + (1 / 3 + square * (1 / 6)) + tail / root), 0.0)
    small = mean < _LARGE_MEAN
    return _patch(large, small, lambda: _by_inversion(_where(small, mean, 0.0), u))


class _TauLeap(_Leaping):
    def moved(self, rows: _Rows, drivers: list[_Any], normals: list[_Any]) -> list[_Any]:
        middle = self.midpoint(rows, drivers)
        draws = zip(
            self.call(rows, self.model.rates, *middle),
            _random_bits(rows, len(normals)),
            normals,
            strict=True,
        )
        firings = [
            _poisson(_max(rate, 0.0) * rows[_STEP], _uniform(word), z) for rate, word, z in draws
        ]
        return self.leapt(rows, middle, firings, _floor)
