"""A bifurcation diagram: every branch that passes through an equilibrium found along the range."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..effort import Effort
from ..errors import PopnoiseError, warn
from ..model.formulas.tables import Table
from ..numeric.grid import Array
from ..stages import stage
from ..symbolic.structure.windows import magnitude
from .continuation import Axis, Curve, Node, Path, Scales, starts_of
from .equilibrium import FEW_STEPS, Equilibria, Equilibrium, all_equilibria, report_held
from .faces import Face, Pins, face_of
from .roots import Roots
from .stability import stability_of
from .system import System

_SEEDS = 24  # values of the parameter at which all equilibria are sought
# Irregular, so that none falls on a special point at a round value.
_PLACES = np.concatenate([[0], (np.arange(_SEEDS) + 0.4871) / _SEEDS, [1]])
_BESIDE = 1e-3  # how far along the axis from a branch point more seeds are sought

# Factors on the sizes of the equilibria at the seeds, which give the `Scales`.
_BEYOND_SEEDS = 100
_INFINITE = 3e7
_USUAL_QUANTILE = 0.4

# In the coordinates of a node.
_NEAR_CHORD = 0.1  # a seed so near a traced branch may lie on it
_SAME_NODE = 1e-7

# Two special points are one if they are so near.
_SAME_PLACE = 1e-6  # on the axis
_SAME_STATE = 1e-5  # relative

_ROOT = 1e-6  # of a change, over the sizes of its terms; special points are only interpolated
_STATE_ERROR = 1e-13  # relative, as assumed of an ordinary point when its stability is judged


@dataclass(frozen=True, eq=False)
class Branch:
    """Points in order along it. `kinds` is empty text, but at a special point."""

    values: Array
    states: Array
    eigenvalues: Array
    kinds: list[str]


class _Traced(NamedTuple):
    curve: Curve
    nodes: list[Node]


class _Tracer:
    """Follows a branch from each equilibrium that lies on none of those traced so far."""

    def __init__(
        self, system_at: Callable[[Array], System], axis: Axis, overridden: set[str]
    ) -> None:
        self.system_at = system_at
        self.axis = axis
        self.overridden = overridden
        self.curves: dict[Pins, Curve] = {}
        self.traced: list[_Traced] = []
        self.scales: Scales | None = None
        self.continuum = False
        self.throughout = system_at(axis.value(_PLACES))

    def passes_through(self, curve: Curve, seed: Array) -> bool:
        for nodes in (nodes for own, nodes in self.traced if own is curve):
            u = np.array([node.u for node in nodes])
            before = u[:-1, -1] - seed[-1]
            after = u[1:, -1] - seed[-1]
            for k in np.flatnonzero((before * after <= 1e-30) & (before != after)):
                guess = u[k] + before[k] / (before[k] - after[k]) * (u[k + 1] - u[k])
                if np.abs(guess - seed).max() < _NEAR_CHORD:
                    node = curve.at(np.append(guess[:-1], seed[-1]))
                    on_branch = guess if node is None else node.u
                    if np.abs(on_branch - seed).max() < _SAME_NODE:
                        return True
        return False

    def trace(self, curve: Curve, start: Node) -> None:
        forward = curve.follow(start)
        backward = Path()
        if not forward.closed:
            backward = curve.follow(start._replace(tangent=-start.tangent))
        self.traced.append(_Traced(curve, [*reversed(backward.nodes), start, *forward.nodes]))
        for path in forward, backward:
            if path.trouble is None:
                continue
            what, u = path.trouble
            warn(
                f"a branch {what} at {self.axis.name} = {self.axis.value(u[-1]):.6g}, "
                f"{curve.system.describe(curve.states(u[None])[0])}; the diagram may lack something there"
            )

    def face_along(self, state: Array) -> Face:
        """The face of an equilibrium, without the pins that hold only at its own value of the parameter."""
        face = face_of(self.throughout, state)
        everywhere = np.arange(self.throughout.grid.size)
        x = np.tile(state[face.free], (len(everywhere), 1))
        while face.pins and not face.at_rest(x, everywhere).all():
            changes = self.throughout.changes(face.states(x), everywhere)
            lasting = tuple((k, value) for k, value in face.pins if not changes[:, k].any())
            face = Face(self.throughout, lasting if lasting != face.pins else ())
            if not face.equations.invariant:
                face = Face(self.throughout)
            x = np.tile(state[face.free], (len(everywhere), 1))
        return face

    def seed(self, places: Array) -> None:
        system = self.system_at(self.axis.value(places))
        found = all_equilibria(system, effort=Effort(steps=FEW_STEPS))
        self.continuum |= bool(found.coverage.continuum[(places > 0) & (places < 1)].any())
        if self.scales is None:
            self.scales = _scales(found.roots.states)
            report_held(system)
        for k in _regular(system, found, places):
            state = found.roots.states[k]
            face = self.face_along(state)
            if face.pins not in self.curves:
                self.curves[face.pins] = Curve(
                    face, self.axis, self.scales, starts_of(face, self.overridden)
                )
            curve = self.curves[face.pins]
            u = curve.coordinates(state, places[found.roots.points[k]])
            if self.passes_through(curve, u):
                continue
            start = curve.at(u)
            if start is not None:
                self.trace(curve, start)
            elif 0 < u[-1] < 1:
                place = system.describe(state) + system.grid.describe(found.roots.points[k])
                warn(
                    f"the branch through {place} is too ill conditioned to follow; "
                    "sweep the parameter with analyze"
                )


def _scales(states: Array) -> Scales:
    sizes = [np.abs(x[x != 0]) if x.any() else np.ones(1) for x in states.T]
    usual = np.array([np.quantile(x, _USUAL_QUANTILE) for x in sizes])
    smallest = np.array([x.min() for x in sizes])
    largest = np.array([x.max() for x in sizes])
    return Scales(
        linear=np.minimum(usual, _BEYOND_SEEDS * smallest),
        farthest=np.maximum(_INFINITE * usual, _BEYOND_SEEDS * largest),
    )


def _regular(system: System, found: Equilibria, places: Array) -> Array:
    """The rows of the equilibria that are not singular, those nearest the middle of the range first."""
    at = places[found.roots.points]
    regular = ~(found.stability.eigenvalues == system.singular_eigenvalue).any(axis=1)
    return np.flatnonzero(regular)[np.argsort(np.abs(at - 0.5)[regular], kind="stable")]


def _as_branch(curve: Curve, nodes: list[Node]) -> Branch:
    u = np.array([node.u for node in nodes])
    low, high = np.array(curve.system.domain.ranges).T
    return Branch(
        values=curve.axis.value(np.clip(u[:, -1], 0, 1)),
        states=np.clip(curve.states(u), low, high),
        eigenvalues=np.array([node.eigenvalues for node in nodes]),
        kinds=[node.kind for node in nodes],
    )


@np.errstate(all="ignore")
@stage("following branches")
def branches_along(
    system_at: Callable[[Array], System], axis: Axis, overridden: set[str]
) -> list[Branch]:
    """A closed branch that lies wholly between two neighbouring seeds is missed."""
    tracer = _Tracer(system_at, axis, overridden)
    tracer.seed(_PLACES)
    special = np.array(
        [node.place for _, nodes in tracer.traced for node in nodes if node.kind == "branch"]
    )
    if special.size:  # another branch crosses there, and may be short
        beside = (special[:, None] + [-_BESIDE, _BESIDE]).ravel()
        tracer.seed(np.unique(np.clip(beside, 0, 1)))
    if tracer.continuum:
        warn("some equilibria are not isolated, but form a line; they are left out")
    if not tracer.traced:
        raise PopnoiseError(
            f"found no isolated equilibrium for {axis.name} from {axis.low:g} to {axis.high:g}; "
            "check the range, or use simulate"
        )
    branches = [_as_branch(curve, nodes) for curve, nodes in tracer.traced]
    return sorted(branches, key=lambda branch: tuple(np.median(branch.states, axis=0)))


def special_points(branches: list[Branch], axis: Axis) -> list[tuple[Branch, int]]:
    """Each as a branch and an index into it, in the order of the parameter.

    Where branches cross, the point is listed once, on the branch with more states at zero.
    """
    sizes = np.abs(np.concatenate([x.states for x in branches]))
    reach = _SAME_STATE * np.array([np.median(x[x > 0]) if x.any() else 1.0 for x in sizes.T])

    def coincide(branch: Branch, k: int, other: Branch, m: int) -> bool:
        if other.kinds[m] != branch.kinds[k]:
            return False
        value = branch.values[k]
        same_value = abs(other.values[m] - value) < _SAME_PLACE * axis.slope(axis.place(value))
        gaps = np.abs(other.states[m] - branch.states[k])
        return bool(same_value and (gaps < reach + _SAME_STATE * np.abs(other.states[m])).all())

    def value_at(point: tuple[Branch, int]) -> float:
        branch, k = point
        return float(branch.values[k])

    found: list[tuple[Branch, int]] = []
    for branch in sorted(branches, key=lambda branch: -(branch.states == 0).all(axis=0).sum()):
        for k, kind in enumerate(branch.kinds):
            if kind and not any(coincide(branch, k, other, m) for other, m in found):
                found.append((branch, k))
    return sorted(found, key=value_at)


@np.errstate(all="ignore")
def require_roots(system: System, states: Array) -> None:
    """Check that the model's own changes vanish at each state. `system` has a point for each."""
    changes = list(map(system.process.at_means, system.process.changes))
    named = system.named(states, np.arange(len(states)))
    residuals, terms = Table(changes, list(map(magnitude, changes)))(named, len(states))
    _, slopes = system.tables.changes(named, len(states))
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    # Where a state falls to zero so do its terms, and the error is that of its usual size.
    usual = np.abs(slopes) @ np.median(np.abs(states), axis=0)
    allowed = _ROOT * (terms + usual + np.nanmedian(terms, axis=0))
    wrong = np.flatnonzero((np.abs(residuals) > allowed).any(axis=1))
    if wrong.size:
        point = wrong[0]
        place = system.describe(states[point]) + system.grid.describe(point)
        raise PopnoiseError(
            f"a branch has lost its way: {place} is no equilibrium; narrow the range, or sweep the "
            "parameter with equilibria"
        )


def equilibria_along(system: System, branches: list[Branch]) -> Equilibrium:
    """The equilibria of all the branches, end to end. A special point does not count as stable.

    `system` must have the parameter values of those points, in the same order.
    """
    states = np.concatenate([branch.states for branch in branches])
    eigenvalues = np.concatenate([branch.eigenvalues for branch in branches])
    require_roots(system, states)
    ordinary = np.flatnonzero([not kind for branch in branches for kind in branch.kinds])
    roots = Roots.of(states[ordinary], ordinary, _STATE_ERROR * np.abs(states[ordinary]))
    stability = stability_of(system, roots)
    stable = np.zeros(len(states), bool)
    eigenvalues[ordinary] = stability.eigenvalues
    stable[ordinary] = stability.stable
    precise = {int(ordinary[k]): roots.precise[k] for k in np.flatnonzero(stability.stiff)}
    return Equilibrium(states, np.arange(len(states)), eigenvalues, stable, precise)
