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

_LONGEST, _SHORTEST, _LOCATED = 0.02, 1e-9, 1e-6  # in arclength
_RELATIVE, _FINEST = 1e-4, 1e-15  # of the parameter at a special point; and in arclength
_CAUTIOUS = 1e-4  # the step to which it slows before a growth rate changes sign
_MOST_STEPS = 20_000
# Doubles blur an eigenvalue that is so many times smaller than the largest; up to a size, more digits help.
_STIFF, _MOST_PRECISE = 1e5, 30


@dataclass(frozen=True)
class Axis:
    """The parameter's range as 0 to 1; by its logarithm if it spans many decades."""

    name: str
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return self.high > 1000 * self.low > 0

    def value(self, s: Array) -> Array:
        inside = (
            self.low * (self.high / self.low) ** s
            if self.logarithmic
            else self.low + (self.high - self.low) * s
        )
        return np.where(s == 1, self.high, inside)

    def place(self, value: Array) -> Array:
        if self.logarithmic:
            return np.asarray(np.log(value / self.low) / math.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def slope(self, s: Array) -> Array | float:
        return (
            self.value(s) * math.log(self.high / self.low)
            if self.logarithmic
            else self.high - self.low
        )


class Scales(NamedTuple):
    """Sizes of each state: beyond which it goes by its logarithm, and counts as infinite."""

    linear: Array
    farthest: Array


class Node(NamedTuple):
    """`u` holds asinh(x/scale) for each unknown, and then the place on the axis."""

    u: Array
    tangent: Array
    eigenvalues: Array  # the fastest growing first
    kind: str = ""


@dataclass
class Path:
    nodes: list[Node] = field(default_factory=list)
    closed: bool = False
    trouble: tuple[str, Array] | None = None  # what could not be followed, and where


def _sag(a: Node, b: Node) -> float:
    """About how far the curve lies from the chord between two nodes."""
    return float(np.linalg.norm(b.u - a.u) * np.linalg.norm(b.tangent - a.tangent) / 8)


class Curve:
    """The equilibria on a face, as the parameter varies."""

    def __init__(self, face: Face, axis: Axis, scales: Scales, starts: list[sp.Expr]) -> None:
        self.face, self.axis, self.system = face, axis, face.system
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
        residual, slopes = self._table(self._named(u), 1)
        slopes = slopes * np.append(self.scales * np.cosh(u[0, :-1]), self.axis.slope(u[0, -1]))
        sizes = np.maximum(np.abs(slopes).max(axis=2), 1e-300)
        return residual / sizes, slopes / sizes[..., None]

    def node(self, guess: Array, normal: Array) -> Node | None:
        """Where the curve meets the plane through the guess. Its tangent points along the normal."""
        last: list[Array] = []

        def bordered(u: Array, _: Array) -> tuple[Array, Array]:
            residual, slopes = self._linearised(u)
            last[:] = [np.concatenate([slopes, normal[None, None]], axis=1)]
            return np.append(residual, normal @ (u[0] - guess))[None], last[0]

        u, step, _ = newton(bordered, guess[None], tolerance=1e-10, iterations=8, longest_step=0.5)
        tangent = linear.solve(last[0], np.eye(len(guess))[-1:])[0]
        if not (step[0] < 1e-8 and np.isfinite(tangent).all()):
            return None
        named, tables, n = self._named(u), self.system.tables, self.system.modes
        (a,) = tables.jacobian(named, 1)
        if self.system.process.conserved:
            a = a[:, self.system.free] @ tables.link(named, 1)[0]
        values = linear.eigenvalues(a[:, :n, :n])[0]
        sizes = np.abs(values)
        if n <= _MOST_PRECISE and sizes.max() > _STIFF * sizes.min() > 0:
            values = precise.spectrum_and_stability(a[0, :n, :n], self.system.discrete)[0]
        order = np.lexsort((-values.imag, -linear.growth(values, self.system.discrete)))
        return Node(u[0], tangent / np.linalg.norm(tangent), values[order])

    def at(self, guess: Array) -> Node | None:
        """At the guess's own value of the parameter."""
        return self.node(guess, np.eye(len(guess))[-1])

    def _growths(self, node: Node) -> Array:
        return linear.growth(node.eigenvalues, self.system.discrete)

    def _growth(self, mode: int, node: Node) -> float:
        return float(self._growths(node)[mode])

    def _rounding(self, node: Node) -> Array:
        """Of each growth rate."""
        sizes = np.abs(node.eigenvalues)
        if len(sizes) > _MOST_PRECISE:
            return np.full(len(sizes), 1e-13 * sizes.max())
        return np.asarray(1e-13 * np.minimum(sizes.max(), _STIFF * sizes))

    def _growing(self, node: Node) -> Array:
        return np.asarray(self._growths(node) > self._rounding(node))

    def margin(self, node: Node) -> float:
        """How far it lies within the domain."""
        x = self.scales * np.sinh(node.u[:-1])
        return float((np.minimum(x - self._low, self._high - x) / self.scales).min(initial=np.inf))

    def _are_close(self, a: Node, b: Node) -> bool:
        """Along the curve, and in the parameter beside its own size, which may be tiny beside its range."""
        width, (first, last) = (
            np.linalg.norm(b.u - a.u),
            self.axis.value(np.array([a.u[-1], b.u[-1]])),
        )
        is_precise = abs(last - first) <= _RELATIVE * abs(first) or width < _FINEST
        return bool(width <= _LOCATED and _sag(a, b) <= 1e-12 and is_precise)

    def _located(self, a: Node, b: Node, test: Callable[[Node], float]) -> Node | None:
        """Where a quantity changes sign between two nodes; None if it jumps instead."""
        change, span = abs(test(b) - test(a)), np.linalg.norm(b.u - a.u)
        while not self._are_close(a, b):
            width = np.linalg.norm(b.u - a.u)
            guess = 0.51 * a.u + 0.49 * b.u
            middle = self.node(guess, (b.u - a.u) / width)
            reach = width if width < 10 * _LOCATED else 0.1 * width
            if middle is None or np.linalg.norm(middle.u - guess) > reach:
                if width > 10 * _LOCATED:
                    return None
                break
            a, b = (middle, b) if (test(middle) > 0) == (test(a) > 0) else (a, middle)
        if span > 10 * _LOCATED and abs(test(b) - test(a)) > 0.5 * change:
            return None
        share = min(max(test(a) / (test(a) - test(b)), 0.0), 1.0)
        u, tangent, eigenvalues = (
            (1 - share) * x + share * y for x, y in zip(a[:3], b[:3], strict=True)
        )
        return Node(u, tangent, eigenvalues)

    def _special(self, a: Node, b: Node) -> list[Node] | None:
        found, discrete = [], self.system.discrete
        for k in np.flatnonzero(self._growing(a) != self._growing(b)).tolist():
            if a.eigenvalues[k].imag < 0 and b.eigenvalues[k].imag < 0:
                continue  # its conjugate's
            if (node := self._located(a, b, functools.partial(self._growth, k))) is None:
                return None
            value = node.eigenvalues[k]
            if a.eigenvalues[k].imag and b.eigenvalues[k].imag and value.imag:
                kind = "neimark_sacker" if discrete else "hopf"
            elif discrete and value.real < 0:
                kind = "flip"
            else:
                kind = "fold" if a.tangent[-1] * b.tangent[-1] < 0 else "branch"
            found.append(node._replace(kind=kind))
        return sorted(found, key=lambda node: float(np.linalg.norm(node.u - a.u)))

    def _stepped(self, last: Node, length: float) -> Node | None:
        guess = last.u + length * last.tangent
        if 0 <= guess[-1] <= 1:
            node = self.node(guess, last.tangent)
        else:
            end = float(guess[-1] > 1)
            guess = np.append(
                last.u[:-1] + (end - last.u[-1]) / last.tangent[-1] * last.tangent[:-1], end
            )
            node = self.node(guess, np.eye(len(guess))[-1] * (2 * end - 1))
        if node is None or not -1e-15 <= node.u[-1] <= 1 + 1e-15:
            return None
        smooth = (
            np.linalg.norm(node.u - guess) < 0.1 * length and node.tangent @ last.tangent > 0.99
        )
        return (
            node
            if smooth or (length < 10 * _LOCATED and np.linalg.norm(node.u - guess) < 10 * length)
            else None
        )

    def _next_length(self, last: Node, node: Node, length: float) -> float:
        """It slows as a growth rate nears zero, so as not to step over two crossings at once."""
        before, now = np.abs(self._growths(last)), np.abs(self._growths(node))
        falling = (now < before) & (before > 10 * self._rounding(node))
        ahead = (length * now[falling] / (before - now)[falling]).min(initial=np.inf)
        longest = min(
            _LONGEST * (1 + np.abs(node.u[:-1]).max(initial=0)),
            0.01 / (abs(node.tangent[-1]) + 1e-9),
        )
        return float(min(2 * length, longest, max(0.8 * ahead, _CAUTIOUS)))

    @np.errstate(all="ignore")
    def follow(self, start: Node) -> Path:
        """Along its tangent, until it leaves the range or the domain, or comes back."""
        path, last, length = Path(), start, _LONGEST / 16
        while not (
            min(last.u[-1], 1 - last.u[-1]) < 1e-15 and (last.u[-1] - 0.5) * last.tangent[-1] > 0
        ):
            node = self._stepped(last, length)
            special = None if node is None else self._special(last, node)
            if node is not None and special is None and length < _CAUTIOUS / 2:
                special, path.trouble = (
                    [],
                    ("changes its stability abruptly, as at a kink,", node.u),
                )
            if node is None or special is None:
                if (length := length / 2) < _SHORTEST:
                    if min(last.u[-1], 1 - last.u[-1], self.margin(last)) > 1e-4:
                        path.trouble = "could not be followed further", last.u
                    break
                continue
            path.nodes += [x for x in special if self.margin(x) > -_LOCATED]
            if self.margin(node) < 0:
                if not (path.nodes and abs(self.margin(path.nodes[-1])) < _LOCATED):
                    path.nodes += filter(None, [self._located(last, node, self.margin)])
                break
            chord, back = node.u - last.u, start.u - last.u
            share = back @ chord / (chord @ chord)
            if len(path.nodes) > 8 and 0 <= share <= 1 and chord @ start.tangent > 0:
                path.closed = np.linalg.norm(back - share * chord) < 0.03 * np.linalg.norm(chord)
            path.nodes.append(start if path.closed else node)
            if path.closed or (np.abs(node.u[:-1]) > self._farthest).any():
                break
            if len(path.nodes) > _MOST_STEPS:
                path.trouble = "could not be followed further", node.u
                break
            last, length = node, self._next_length(last, node, length)
        return path


def starts_of(face: Face, overridden: set[str]) -> list[sp.Expr]:
    """The initial states as formulas, since conserved sums may change with the parameter."""
    model, values = face.system.model, face.system.values.initial
    return [exact(values[x][0]) if x in overridden else start for x, start in model.initial.items()]
