"""A reaction network, seen as a differential equation."""

from collections.abc import Sequence as _Sequence
from typing import cast as _cast

from ...simd.elementary import _max, _min
from ...simd.lanes import _fma, _Lanes, _lift, _Operand, _sqrt, _where
from ..base import _LARGEST
from ..equations import _Equations, _Sparse, _Vector


class _AsFlow:
    """It adds a drift and a noise to the network's members. If `noisy`, each reaction is a source."""

    def __init__(self, network: _Equations, noisy: bool) -> None:
        self.network = network
        self.sources = len(network.changes) if noisy else 0
        self.keeps_counts_nonnegative = noisy or not network.as_written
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
        rates = list(raw)
        if self.keeps_counts_nonnegative:
            reactants = self.network.reactants
            for state in dict.fromkeys(k for needed in reactants for k in needed):
                consuming = [j for j, needed in enumerate(reactants) if state in needed]
                self.limit_outflow(raw, rates, state, consuming, 1, variables[state] <= 0.0)
        if self.sources:
            return rates
        for state, (low, high) in self.network.limits.items():
            changes = [change.get(state, 0) for change in self.network.changes]
            if low > 0:
                lowering = [j for j, count in enumerate(changes) if count < 0]
                self.limit_outflow(raw, rates, state, lowering, 1, variables[state] <= low)
            if high < _LARGEST:
                raising = [j for j, count in enumerate(changes) if count > 0]
                self.limit_outflow(raw, rates, state, raising, -1, variables[state] >= high)
        return rates

    def limit_outflow(
        self,
        raw: list[_Lanes],
        rates: list[_Lanes],
        state: int,
        blocked: list[int],
        inwards: int,
        on_bound: _Lanes,
    ) -> None:
        """Where a state is on a bound, cut the `rates` of the blocked reactions to what the others
        give back. `raw` are the rates before any cut. `inwards` is 1 at a lower bound, -1 at an upper.
        """
        changes = enumerate(self.network.changes)
        flows = {j: inwards * change[state] * raw[j] for j, change in changes if state in change}
        outflow = _lift(-sum(flow for j, flow in flows.items() if j in blocked))
        inflow = sum(flow for j, flow in flows.items() if j not in blocked)
        share = _min(inflow / outflow, 1.0)
        for j in blocked:
            cut = _where((outflow > 0.0) & (share > 0.0), rates[j] * share, 0.0)
            rates[j] = _where(on_bound & ~(rates[j] <= 0.0), cut, rates[j])

    def drift(
        self, t: _Lanes, variables: _Sequence[_Lanes], constants: _Sequence[_Lanes]
    ) -> _Vector:
        drift: list[_Operand] = [0.0] * self.network.states
        rates = self.rates(t, variables, constants)
        for rate, change in zip(rates, self.network.changes, strict=True):
            for state, count in change.items():
                drift[state] = _fma(count, rate, drift[state])
        if self.network.continuous_states:
            slopes = self.network.continuous(t, variables, constants)
            for state, slope in zip(self.network.continuous_states, slopes, strict=True):
                drift[state] = slope
        return drift

    def has_floor(self, state: int, proved: _Lanes) -> _Operand:
        """Whether a state is kept from falling below zero: a count is, and any other if `proved`."""
        if not self.keeps_counts_nonnegative:
            return False
        return True if state in self.counted else proved

    def derivatives(
        self, t: _Lanes, variables: _Sequence[_Lanes], constants: _Sequence[_Lanes]
    ) -> _Sparse:
        """The Jacobian of the drift, from those of the propensities and the continuous rates."""
        jacobian: list[dict[int, _Operand]] = [{} for _ in range(self.network.states)]
        changes = [*self.network.changes, *({k: 1.0} for k in self.network.continuous_states)]
        gradients = self.network.derivatives(t, variables, constants)
        for gradient, change in zip(gradients, changes, strict=True):
            for state, count in change.items():
                for k, slope in gradient.items():
                    jacobian[state][k] = _fma(count, slope, jacobian[state].get(k, 0.0))
        return jacobian

    def noise(
        self, t: _Lanes, variables: _Sequence[_Lanes], constants: _Sequence[_Lanes]
    ) -> _Sparse:
        roots = (_sqrt(_max(rate, 0.0)) for rate in self.rates(t, variables, constants))
        pairs = zip(roots, self.network.changes, strict=True)
        return [{state: count * root for state, count in change.items()} for root, change in pairs]
