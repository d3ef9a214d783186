"""A bifurcation diagram: every branch that passes through an equilibrium found along the range."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..effort import Effort
from ..errors import PopnoiseError, warn
from ..model.formulas.tables import Table
from ..numeric.grid import Array
from ..stages import stage
from ..symbolic.structure.windows import magnitude
from .continuation import Axis, Curve, Node, Scales, starts_of
from .equilibrium import FEW_STEPS, Equilibria, Equilibrium, all_equilibria, report_held
from .faces import Face, face_of
from .roots import Roots
from .stability import stability_of
from .system import System

_SEEDS = 24  # values of the parameter at which all equilibria are sought
# Irregular, so that none falls on a special point at a round value.
_PLACES = np.concatenate([[0], (np.arange(_SEEDS) + 0.4871) / _SEEDS, [1]])
_BEYOND_SEEDS, _INFINITE = 100, 3e7  # factors on the sizes of the equilibria that were found
_ROOT = 1e-6  # of a change, over the sizes of its terms; special points are only interpolated


@dataclass(frozen=True, eq=False)
class Branch:
    """Points in order along it. `kinds` is empty text, but at a special point."""

    values: Array
    states: Array
    eigenvalues: Array
    kinds: list[str]


class _Tracer:
    def __init__(
        self, system_at: Callable[[Array], System], axis: Axis, overridden: set[str]
    ) -> None:
        self.system_at, self.axis, self.overridden = system_at, axis, overridden
        self.curves: dict[object, Curve] = {}
        self.traced: list[tuple[Curve, list[Node]]] = []
        self.scales: Scales | None = None
        self.continuum = False
        self.throughout = system_at(axis.value(_PLACES))

    def passes_through(self, curve: Curve, seed: Array) -> bool:
        for nodes in (nodes for own, nodes in self.traced if own is curve):
            u = np.array([node.u for node in nodes])
            before, after = u[:-1, -1] - seed[-1], u[1:, -1] - seed[-1]
            for k in np.flatnonzero((before * after <= 1e-30) & (before != after)):
                guess = u[k] + before[k] / (before[k] - after[k]) * (u[k + 1] - u[k])
                if np.abs(guess - seed).max() < 0.1:
                    node = curve.at(np.append(guess[:-1], seed[-1]))
                    if np.abs((guess if node is None else node.u) - seed).max() < 1e-7:
                        return True
        return False

    def trace(self, curve: Curve, start: Node) -> None:
        paths = [curve.follow(start)]
        if not paths[0].closed:
            paths.append(curve.follow(start._replace(tangent=-start.tangent)))
        self.traced.append(
            (curve, [*(x for path in paths[1:] for x in path.nodes[::-1]), start, *paths[0].nodes])
        )
        for what, u in (path.trouble for path in paths if path.trouble):
            warn(
                f"a branch {what} at {self.axis.name} = {self.axis.value(u[-1]):.6g}, "
                f"{curve.system.describe(curve.states(u[None])[0])}; the diagram may lack something there"
            )

    def face_along(self, state: Array) -> Face:
        """The face of an equilibrium, but for pins that hold only at its own value of the parameter."""
        face, everywhere = face_of(self.throughout, state), np.arange(self.throughout.grid.size)
        x = np.tile(state[face.free], (len(everywhere), 1))
        while face.pins and not face.at_rest(x, everywhere).all():
            named = self.throughout.named(face.states(x), everywhere)
            changes = self.throughout.tables.changes(named, len(x))[0]
            pins = tuple((k, value) for k, value in face.pins if not changes[:, k].any())
            face = Face(self.throughout, pins if pins != face.pins else ())
            face = face if face.equations.invariant else Face(self.throughout)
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
            if not self.passes_through(curve, u):
                if start := curve.at(u):
                    self.trace(curve, start)
                elif 0 < u[-1] < 1:
                    place = system.describe(state) + system.grid.describe(found.roots.points[k])
                    warn(
                        f"the branch through {place} is too ill conditioned to follow; "
                        "sweep the parameter with analyze"
                    )


def _scales(states: Array) -> Scales:
    sizes = [np.abs(x[x != 0]) if x.any() else np.ones(1) for x in states.T]
    usual = np.array([np.quantile(x, 0.4) for x in sizes])
    smallest, largest = (np.array(list(map(end, sizes))) for end in (np.min, np.max))
    return Scales(
        linear=np.minimum(usual, _BEYOND_SEEDS * smallest),
        farthest=np.maximum(_INFINITE * usual, _BEYOND_SEEDS * largest),
    )


def _regular(system: System, found: Equilibria, places: Array) -> Array:
    """The equilibria to start from, those inside the range first."""
    at = places[found.roots.points]
    regular = ~(found.stability.eigenvalues == system.discrete).any(axis=1)
    return np.flatnonzero(regular)[np.argsort(np.abs(at - 0.5)[regular], kind="stable")]


@np.errstate(all="ignore")
@stage("following branches")
def branches_along(
    system_at: Callable[[Array], System], axis: Axis, overridden: set[str]
) -> list[Branch]:
    """A closed branch that lies wholly between two neighbouring seeds is missed."""
    tracer = _Tracer(system_at, axis, overridden)
    tracer.seed(_PLACES)
    special = np.array(
        [node.u[-1] for _, nodes in tracer.traced for node in nodes if node.kind == "branch"]
    )
    if special.size:  # another branch crosses there, and may be short
        beside = (special[:, None] + [-1e-3, 1e-3]).ravel()
        tracer.seed(np.unique(np.clip(beside, 0, 1)))
    if tracer.continuum:
        warn("some equilibria are not isolated, but form a line; they are left out")
    if not tracer.traced:
        raise PopnoiseError(
            f"found no isolated equilibrium for {axis.name} from {axis.low:g} to {axis.high:g}; "
            "check the range, or use simulate"
        )
    branches = []
    for curve, nodes in tracer.traced:
        u, (low, high) = (
            np.array([node.u for node in nodes]),
            np.array(curve.system.domain.ranges).T,
        )
        values, states = axis.value(np.clip(u[:, -1], 0, 1)), np.clip(curve.states(u), low, high)
        branches.append(
            Branch(
                values, states, np.array([x.eigenvalues for x in nodes]), [x.kind for x in nodes]
            )
        )
    return sorted(branches, key=lambda branch: tuple(np.median(branch.states, axis=0)))


def special_points(branches: list[Branch], axis: Axis) -> list[tuple[Branch, int]]:
    """In the order of the parameter. Where branches cross, that with more states at zero speaks for both."""
    found: list[tuple[Branch, int]] = []
    sizes = np.abs(np.concatenate([x.states for x in branches]))
    reach = 1e-5 * np.array([np.median(x[x > 0]) if x.any() else 1.0 for x in sizes.T])
    for branch in sorted(branches, key=lambda branch: -(branch.states == 0).all(axis=0).sum()):
        for k in (k for k, kind in enumerate(branch.kinds) if kind):
            if not any(
                other.kinds[m] == branch.kinds[k]
                and abs(other.values[m] - branch.values[k])
                < 1e-6 * axis.slope(axis.place(branch.values[k]))
                and (
                    np.abs(other.states[m] - branch.states[k])
                    < reach + 1e-5 * np.abs(other.states[m])
                ).all()
                for other, m in found
            ):
                found.append((branch, k))
    return sorted(found, key=lambda pair: pair[0].values[pair[1]])


@np.errstate(all="ignore")
def require_roots(system: System, states: Array) -> None:
    """A second route: the model's own changes vanish at each point, which `system` has the values of."""
    changes = list(map(system.process.at_means, system.process.changes))
    table, points = Table(changes, list(map(magnitude, changes))), np.arange(len(states))
    residuals, terms = table(system.named(states, points), len(states))
    slopes = np.nan_to_num(
        system.tables.changes(system.named(states, points), len(states))[1], posinf=0, neginf=0
    )
    # Where a state falls to zero so do its terms, and the error is that of its usual size.
    usual = np.abs(slopes) @ np.median(np.abs(states), axis=0)
    allowed = _ROOT * (terms + usual + np.nanmedian(terms, axis=0))
    for point, _ in np.argwhere(np.abs(residuals) > allowed)[:1]:
        place = system.describe(states[point]) + system.grid.describe(point)
        raise PopnoiseError(
            f"a branch has lost its way: {place} is no equilibrium; narrow the range, or sweep the "
            "parameter with equilibria"
        )


def along(system: System, branches: list[Branch]) -> Equilibrium:
    """All their points in a row, where `system` has their values. A special point is not stable."""
    states, eigenvalues = (
        np.concatenate([getattr(x, name) for x in branches]) for name in ("states", "eigenvalues")
    )
    require_roots(system, states)
    ordinary = np.flatnonzero([not kind for branch in branches for kind in branch.kinds])
    roots = Roots.of(states[ordinary], ordinary, 1e-13 * np.abs(states[ordinary]))
    stability, stable = stability_of(system, roots), np.zeros(len(states), bool)
    eigenvalues[ordinary], stable[ordinary] = stability.eigenvalues, stability.stable
    precise = {int(ordinary[k]): roots.precise[k] for k in np.flatnonzero(stability.stiff)}
    return Equilibrium(states, np.arange(len(states)), eigenvalues, stable, precise)
