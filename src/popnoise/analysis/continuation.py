"""Pseudo-arclength continuation of an equilibrium in one parameter, with its special points."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..model.formulas.arithmetic import exact
from ..model.formulas.calculus import jacobian
from ..model.formulas.tables import Table
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.newton import newton
from . import precise
from .faces import Face
from .system import start_symbols

# Lengths along the curve, in the coordinates of a `Node`.
_LONGEST = 0.02  # step, near the origin
_FIRST = _LONGEST / 16
_SHORTEST = 1e-9  # step, below which the branch is given up
_CAUTIOUS = 1e-4  # the step to which it slows before a growth rate changes sign
_LOCATED = 1e-6  # the bracket around a special point
_TINY = 10 * _LOCATED  # over so short a length, the curve need not look smooth
_ROUNDING = 1e-15
_LARGEST_SAG = 1e-12  # of the curve from a chord on which a special point is interpolated
_NEAR_END = 1e-4  # a branch that stalls so near an end of the range or the domain is complete

_PARAMETER_ACCURACY = 1e-4  # relative, at a special point
_LONGEST_ON_AXIS = 0.01  # step, as a share of the parameter's range
_MOST_STEPS = 20_000

# A step is accepted if the corrector moves by a small share of it, and the tangent turns little.
_LARGEST_CORRECTION = 0.1
_LEAST_COSINE = 0.99

# A branch is closed when a chord passes its start, within a share of that chord's length.
_FEWEST_IN_LOOP = 8  # nodes
_CLOSING_GAP = 0.03

_EIGENVALUE_ROUNDING = 1e-13  # relative
_STIFF = 1e5  # doubles blur an eigenvalue that is so many times smaller than the largest
_MOST_PRECISE = 30  # modes for which such eigenvalues are found again with more digits
_LOGARITHMIC_RATIO = 1000  # of the ends of an axis


@dataclass(frozen=True)
class Axis:
    """The parameter's range as 0 to 1; by its logarithm if it spans many decades."""

    name: str
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return self.high > _LOGARITHMIC_RATIO * self.low > 0

    def value(self, s: Array) -> Array:
        if self.logarithmic:
            inside = self.low * (self.high / self.low) ** s
        else:
            inside = self.low + (self.high - self.low) * s
        return np.where(s == 1, self.high, inside)

    def place(self, value: Array) -> Array:
        if self.logarithmic:
            return np.asarray(np.log(value / self.low) / math.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def slope(self, s: Array) -> Array | float:
        if self.logarithmic:
            return self.value(s) * math.log(self.high / self.low)
        return self.high - self.low


class Scales(NamedTuple):
    """Sizes of each state: its coordinate is logarithmic beyond `linear`, and it counts as infinite
    beyond `farthest`.
    """

    linear: Array
    farthest: Array


class Node(NamedTuple):
    """`u` holds asinh(x/scale) for each unknown, and then the place on the axis."""

    u: Array
    tangent: Array
    eigenvalues: Array  # the fastest growing first
    kind: str = ""  # of a special point

    @property
    def place(self) -> float:
        """On the axis, from 0 to 1."""
        return float(self.u[-1])

    @property
    def heading(self) -> float:
        """The tangent's component along the axis."""
        return float(self.tangent[-1])

    @property
    def to_end(self) -> float:
        """The distance to the nearer end of the axis."""
        return min(self.place, 1 - self.place)


class Trouble(NamedTuple):
    """What a warning says of a branch, and the coordinates at which that happened."""

    what: str
    u: Array


@dataclass
class Path:
    nodes: list[Node] = field(default_factory=list)
    closed: bool = False
    trouble: Trouble | None = None


def _sag(a: Node, b: Node) -> float:
    """About how far the curve lies from the chord between two nodes."""
    return float(np.linalg.norm(b.u - a.u) * np.linalg.norm(b.tangent - a.tangent) / 8)


def _interpolated(a: Node, b: Node, share: float) -> Node:
    return Node(
        (1 - share) * a.u + share * b.u,
        (1 - share) * a.tangent + share * b.tangent,
        (1 - share) * a.eigenvalues + share * b.eigenvalues,
    )


def _leaves_range(node: Node) -> bool:
    return node.to_end < _ROUNDING and (node.place - 0.5) * node.heading > 0


def _passes_start(start: Node, last: Node, node: Node) -> bool:
    """Whether the chord from `last` to `node` passes the start, in the direction that left it."""
    chord = node.u - last.u
    to_start = start.u - last.u
    share = to_start @ chord / (chord @ chord)
    if not (0 <= share <= 1 and chord @ start.tangent > 0):
        return False
    return bool(np.linalg.norm(to_start - share * chord) < _CLOSING_GAP * np.linalg.norm(chord))


class Curve:
    """The equilibria on a face, as the parameter varies."""

    def __init__(self, face: Face, axis: Axis, scales: Scales, starts: list[sp.Expr]) -> None:
        self.face = face
        self.axis = axis
        self.system = face.system
        self.scales = scales.linear[face.free]
        self._farthest = np.arcsinh(scales.farthest[face.free] / self.scales)
        self._starts = dict(zip(start_symbols(face.system.model), starts, strict=True))
        self._values = {name: x[0] for name, x in face.system.values.parameters.items()}
        self._low, self._high = np.array(face.system.domain.ranges)[face.free].reshape(-1, 2).T

    @functools.cached_property
    def _table(self) -> Table:
        equations = self.face.equations
        residuals = [x.xreplace(self._starts) for x in equations.residuals]
        return Table(
            residuals, jacobian(residuals, [*equations.unknowns, sp.Symbol(self.axis.name)])
        )

    def states(self, u: Array) -> Array:
        return self.face.states(self.scales * np.sinh(u[:, :-1]))

    def coordinates(self, state: Array, place: float) -> Array:
        return np.append(np.arcsinh(state[self.face.free] / self.scales), place)

    def _named(self, u: Array) -> dict[str, Array]:
        states = zip(self.system.model.states, self.states(u).T, strict=True)
        return {**self._values, self.axis.name: self.axis.value(u[:, -1]), **dict(states)}

    def _linearised(self, u: Array) -> tuple[Array, Array]:
        """The residuals and their derivatives by `u`, each equation over its largest derivative."""
        residual, slopes = self._table(self._named(u), 1)
        slopes = slopes * np.append(self.scales * np.cosh(u[0, :-1]), self.axis.slope(u[0, -1]))
        sizes = np.maximum(np.abs(slopes).max(axis=2), 1e-300)
        return residual / sizes, slopes / sizes[..., None]

    def _eigenvalues(self, u: Array) -> Array:
        """The fastest growing first."""
        system = self.system
        named = self._named(u)
        (a,) = system.tables.jacobian(named, 1)
        if system.process.conserved:
            a = a[:, system.free] @ system.tables.link(named, 1)[0]
        a = a[:, : system.modes, : system.modes]
        values = linear.eigenvalues(a)[0]
        sizes = np.abs(values)
        if system.modes <= _MOST_PRECISE and sizes.max() > _STIFF * sizes.min() > 0:
            values, _ = precise.spectrum_and_stability(a[0], system.discrete)
        return np.asarray(values[linear.fastest_first(values, system.discrete)])

    def node(self, guess: Array, normal: Array) -> Node | None:
        """The corrector: where the curve meets the plane through the guess, or None if that fails.

        The tangent points along the plane's normal.
        """
        last_jacobian = np.empty(0)

        def bordered(u: Array, _: Array) -> tuple[Array, Array]:
            nonlocal last_jacobian
            residual, slopes = self._linearised(u)
            last_jacobian = np.concatenate([slopes, normal[None, None]], axis=1)
            return np.append(residual, normal @ (u[0] - guess))[None], last_jacobian

        u, step, _ = newton(bordered, guess[None], tolerance=1e-10, iterations=8, longest_step=0.5)
        tangent = linear.solve(last_jacobian, np.eye(len(guess))[-1:])[0]
        if not (step[0] < 1e-8 and np.isfinite(tangent).all()):
            return None
        return Node(u[0], tangent / np.linalg.norm(tangent), self._eigenvalues(u))

    def at(self, guess: Array) -> Node | None:
        """At the guess's own value of the parameter."""
        return self.node(guess, np.eye(len(guess))[-1])

    def _growths(self, node: Node) -> Array:
        return linear.growth(node.eigenvalues, self.system.discrete)

    def _growth(self, mode: int, node: Node) -> float:
        return float(self._growths(node)[mode])

    def _rounding(self, node: Node) -> Array:
        """The rounding error of each growth rate."""
        sizes = np.abs(node.eigenvalues)
        if len(sizes) > _MOST_PRECISE:
            return np.full(len(sizes), _EIGENVALUE_ROUNDING * sizes.max())
        return np.asarray(_EIGENVALUE_ROUNDING * np.minimum(sizes.max(), _STIFF * sizes))

    def _growing(self, node: Node) -> Array:
        return np.asarray(self._growths(node) > self._rounding(node))

    def margin(self, node: Node) -> float:
        """How far it lies within the domain."""
        x = self.scales * np.sinh(node.u[:-1])
        return float((np.minimum(x - self._low, self._high - x) / self.scales).min(initial=np.inf))

    def _are_close(self, a: Node, b: Node) -> bool:
        """Whether a bracket is narrow enough to interpolate in.

        The parameter counts against its own size too, since that may be tiny beside its range.
        """
        width = np.linalg.norm(b.u - a.u)
        first, last = self.axis.value(np.array([a.place, b.place]))
        is_precise = abs(last - first) <= _PARAMETER_ACCURACY * abs(first) or width < _ROUNDING
        return bool(width <= _LOCATED and _sag(a, b) <= _LARGEST_SAG and is_precise)

    def _located(self, a: Node, b: Node, test: Callable[[Node], float]) -> Node | None:
        """Where a quantity changes sign between two nodes, by bisection; None if it jumps instead."""
        change = abs(test(b) - test(a))
        span = np.linalg.norm(b.u - a.u)
        while not self._are_close(a, b):
            width = np.linalg.norm(b.u - a.u)
            guess = 0.51 * a.u + 0.49 * b.u
            middle = self.node(guess, (b.u - a.u) / width)
            reach = width if width < _TINY else _LARGEST_CORRECTION * width
            if middle is None or np.linalg.norm(middle.u - guess) > reach:
                if width > _TINY:
                    return None
                break
            if (test(middle) > 0) == (test(a) > 0):
                a = middle
            else:
                b = middle
        if span > _TINY and abs(test(b) - test(a)) > 0.5 * change:
            return None
        share = min(max(test(a) / (test(a) - test(b)), 0.0), 1.0)
        return _interpolated(a, b, share)

    def _special_points(self, a: Node, b: Node) -> list[Node] | None:
        """The bifurcations between two nodes, in order; None if one cannot be located."""
        found = []
        discrete = self.system.discrete
        for k in np.flatnonzero(self._growing(a) != self._growing(b)).tolist():
            if a.eigenvalues[k].imag < 0 and b.eigenvalues[k].imag < 0:
                continue  # the conjugate eigenvalue gives the same point
            node = self._located(a, b, functools.partial(self._growth, k))
            if node is None:
                return None
            value = node.eigenvalues[k]
            if a.eigenvalues[k].imag and b.eigenvalues[k].imag and value.imag:
                kind = "neimark_sacker" if discrete else "hopf"
            elif discrete and value.real < 0:
                kind = "flip"
            else:
                kind = "fold" if a.heading * b.heading < 0 else "branch"
            found.append(node._replace(kind=kind))
        return sorted(found, key=lambda node: float(np.linalg.norm(node.u - a.u)))

    def _stepped(self, last: Node, length: float) -> Node | None:
        """One step of predictor and corrector, cut short at an end of the axis; None if it fails."""
        guess = last.u + length * last.tangent
        if 0 <= guess[-1] <= 1:
            node = self.node(guess, last.tangent)
        else:
            end, outward = (1.0, 1.0) if guess[-1] > 1 else (0.0, -1.0)
            to_end = (end - last.u[-1]) / last.tangent[-1]
            guess = np.append(last.u[:-1] + to_end * last.tangent[:-1], end)
            node = self.node(guess, np.eye(len(guess))[-1] * outward)
        if node is None or not -_ROUNDING <= node.place <= 1 + _ROUNDING:
            return None
        correction = np.linalg.norm(node.u - guess)
        if (
            correction < _LARGEST_CORRECTION * length
            and node.tangent @ last.tangent > _LEAST_COSINE
        ):
            return node
        if length < _TINY and correction < 10 * length:
            return node
        return None

    def _next_length(self, last: Node, node: Node, length: float) -> float:
        """At most double the last step, and less as a growth rate nears zero.

        Else one step could pass over two crossings, which would hide each other.
        """
        before = np.abs(self._growths(last))
        now = np.abs(self._growths(node))
        falling = (now < before) & (before > 10 * self._rounding(node))
        to_crossing = (length * now[falling] / (before - now)[falling]).min(initial=np.inf)
        longest = min(
            _LONGEST * (1 + np.abs(node.u[:-1]).max(initial=0)),
            _LONGEST_ON_AXIS / (abs(node.heading) + 1e-9),
        )
        return float(min(2 * length, longest, max(0.8 * to_crossing, _CAUTIOUS)))

    def _end_on_boundary(self, path: Path, inside: Node, outside: Node) -> None:
        """End the path where it leaves the domain, unless its last node lies there already."""
        if path.nodes and abs(self.margin(path.nodes[-1])) < _LOCATED:
            return
        crossing = self._located(inside, outside, self.margin)
        if crossing is not None:
            path.nodes.append(crossing)

    @np.errstate(all="ignore")
    def follow(self, start: Node) -> Path:
        """Along its tangent, until it leaves the range or the domain, or comes back."""
        path = Path()
        last = start
        length = _FIRST
        while not _leaves_range(last):
            node = self._stepped(last, length)
            special = None if node is None else self._special_points(last, node)
            if node is not None and special is None and length < _CAUTIOUS / 2:
                special = []
                path.trouble = Trouble("changes its stability abruptly, as at a kink,", node.u)
            if node is None or special is None:
                length /= 2
                if length < _SHORTEST:
                    if min(last.to_end, self.margin(last)) > _NEAR_END:
                        path.trouble = Trouble("could not be followed further", last.u)
                    break
                continue
            path.nodes += [x for x in special if self.margin(x) > -_LOCATED]
            if self.margin(node) < 0:
                self._end_on_boundary(path, last, node)
                break
            if len(path.nodes) > _FEWEST_IN_LOOP and _passes_start(start, last, node):
                path.closed = True
                path.nodes.append(start)
                break
            path.nodes.append(node)
            if (np.abs(node.u[:-1]) > self._farthest).any():
                break
            if len(path.nodes) > _MOST_STEPS:
                path.trouble = Trouble("could not be followed further", node.u)
                break
            length = self._next_length(last, node, length)
            last = node
        return path


def starts_of(face: Face, overridden: set[str]) -> list[sp.Expr]:
    """The initial states as formulas, since conserved sums may change with the parameter."""
    model = face.system.model
    values = face.system.values.initial
    return [exact(values[x][0]) if x in overridden else start for x, start in model.initial.items()]
