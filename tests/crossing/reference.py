"""A slow, plain interpreter of the model language. It shares only the parser with the product.

Time goes on a grid of eighths, on which the tests put every schedule and instant. Between those
times, equations without noise go to SciPy, noise takes small Euler steps, and reactions fire one by
one. Sums that reset run on; `readings` takes their differences.
"""

import functools
import math

import numpy as np
import sympy as sp
from scipy import integrate, stats

from popnoise.model.formulas.parser import names_in, parse

GRID, MOMENT = 1 / 8, 1e-11
EULER_STEPS, RATE_UPDATES = 32, 8  # in an interval of the grid
FUNCTIONS = {
    "Less": lambda a, b: 1.0 * (a < b),
    "LessEqual": lambda a, b: 1.0 * (a <= b),
    "Equal": lambda a, b: 1.0 * (a == b),
    "Where": lambda test, a, b: np.where(test != 0, a, b),
    **{"Min": np.minimum, "Max": np.maximum, "Abs": np.abs, "Mod": np.mod, "floor": np.floor},
    **{"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos},
}


@functools.cache
def compiled(text):
    """A function of a dictionary of values."""

    def walk(node):
        if node.is_Symbol:
            return lambda values: values[node.name]
        if node.is_number:
            number = float(node)
            return lambda values: number
        parts = [walk(x) for x in node.args]
        joins = {"Add": np.add, "Mul": np.multiply, "Pow": np.power}
        if (name := type(node).__name__) in joins:
            return lambda values: functools.reduce(joins[name], [x(values) for x in parts])
        return lambda values: FUNCTIONS[name](*[x(values) for x in parts])

    names = set(names_in(text)) - {"pi", "where", *(name.lower() for name in FUNCTIONS)}
    return walk(parse(text, {name: sp.Symbol(name) for name in names}))


def law_of(entry, value):
    """SciPy's distribution for an entry of [draw], [observe] or [environment]."""
    given = {key: value(x) for key, x in entry.items() if key != "kind"}
    mean, variance = given.get("mean"), given.get("variance")
    if entry["kind"] == "poisson":
        return stats.poisson(mean)
    if entry["kind"] == "binomial":
        return stats.binom(np.round(given["trials"]).astype(int), given["probability"])
    if entry["kind"] == "negative_binomial":
        return stats.nbinom(given["size"], given["size"] / (given["size"] + mean))
    if entry["kind"] == "normal":
        return stats.norm(mean, np.sqrt(variance))
    assert entry["kind"] == "lognormal"
    spread = np.log1p(variance / mean**2)
    return stats.lognorm(np.sqrt(spread) + 1e-300, scale=mean * np.exp(-spread / 2))


def side_of(text):
    """'x + 2 y' as {'x': 1, 'y': 2}."""
    terms = (term.split() for term in text.split("+") if term.strip())
    return {term[-1]: int(term[0]) if len(term) > 1 else 1 for term in terms}


class Reference:
    """`paths` paths of the model in `sections`. With `rates_only`, a network has no noise of its own."""

    def __init__(self, sections, paths=1, seed=0, rates_only=False):
        self.sections, self.paths, self.rates_only = sections, paths, rates_only
        self.random, self.states = np.random.default_rng(seed), list(sections["initial"])
        self.now = {"t": 0.0, **sections["parameters"]}
        self.bounds, self.reactions = {}, []
        for name, entry in sections["initial"].items():
            entry = entry if isinstance(entry, dict) else {"value": entry}
            self.now[name] = self.value(entry["value"]) + np.zeros(paths)
            self.bounds[name] = entry.get("min", -math.inf), entry.get("max", math.inf)
        for text in sections.get("reactions", {}).values():
            scheme, rate = text.split("@")
            left, right = map(side_of, scheme.split("->"))
            change = {x: right.get(x, 0) - left.get(x, 0) for x in {*left, *right}}
            self.reactions.append((left, change, rate))
        for name, driver in self.drivers("ou"):
            deviation = self.value(driver["sigma"]) / np.sqrt(2 * self.value(driver["rate"]))
            self.now[name] = self.value(driver["mean"]) + deviation * self.normals()
        self.set_time(0.0)
        self.events = list(sections.get("events", {}).values())
        self.was_true = [self.holds(x) & (not x.get("at_start", True)) for x in self.events]
        self.fire_events(on_grid=True)

    def value(self, formula):
        return compiled(str(formula))(self.now)

    def normals(self):
        return self.random.standard_normal(self.paths)

    def drivers(self, *kinds):
        return [
            (x, y) for x, y in self.sections.get("environment", {}).items() if y["kind"] in kinds
        ]

    def set_time(self, t):
        self.now["t"] = t
        for name, wave in self.drivers("square"):
            low, high, first, second = (
                self.value(wave[x]) for x in ("low", "high", "low_time", "high_time")
            )
            self.now[name] = low if t % (first + second) < first else high

    def assign(self, values, where=True):
        for name, x in values.items():
            self.now[name] = np.where(where, np.clip(x, *self.bounds[name]), self.now[name])

    # Events

    def holds(self, event):
        return np.broadcast_to(self.value(event.get("when", 0)) != 0, self.paths)

    def is_scheduled(self, event):
        t = self.now["t"]
        if "every" in event:
            first = self.value(event.get("first", event["every"]))
            return t >= first and (t - first) % self.value(event["every"]) == 0
        return t in map(self.value, event.get("at", ()))

    def fire_events(self, on_grid=False):
        while True:
            is_true = [self.holds(event) for event in self.events]
            due = [
                now & ~before | (on_grid and self.is_scheduled(event))
                for event, now, before in zip(self.events, is_true, self.was_true, strict=True)
            ]
            self.was_true, on_grid = is_true, False
            if not np.any(due):
                return
            planned = [{x: self.value(y) for x, y in event["set"].items()} for event in self.events]
            for k, event in enumerate(self.events):
                rivals = [due[j] for j in range(k) if planned[j].keys() & planned[k].keys()]
                follows = np.any(rivals, axis=0)
                values = {
                    x: np.where(follows, self.value(y), planned[k][x])
                    for x, y in event["set"].items()
                }
                self.assign(values, due[k])

    # Rates

    def drift(self, with_reactions=True):
        formulas = self.sections.get("drift") or self.sections.get("continuous", {})
        rates = {name: self.value(formulas.get(name, 0)) for name in self.states}
        for _, change, rate in self.reactions if with_reactions else ():
            for name, count in change.items():
                rates[name] = rates[name] + count * self.value(rate)
        return rates

    def propensities(self):
        """A reaction needs its reactants, and room within the bounds."""
        rates = []
        for left, change, rate in self.reactions:
            tests = [self.now[x] >= count for x, count in left.items()]
            tests += [self.now[x] + count <= self.bounds[x][1] for x, count in change.items()]
            rates.append(self.value(rate) * functools.reduce(np.logical_and, tests))
        return np.array(rates)

    # One interval of the grid, or one step of a map

    def solve(self, end):
        def slopes(t, x):
            self.set_time(t)
            self.assign(dict(zip(self.states, x, strict=True)))
            rates = self.drift()
            for name, (low, high) in self.bounds.items():
                is_held = self.now[name] == (high if rates[name] > 0 else low)
                rates[name] = np.where(is_held, 0.0, rates[name])
            return np.concatenate(list(rates.values()))

        def turned(t, x):
            slopes(t, x)
            pairs = zip(self.events, self.was_true, strict=True)
            return 1.0 if any(self.holds(event) != before for event, before in pairs) else -1.0

        turned.terminal = True
        options = {"rtol": 1e-9, "atol": 1e-9, "max_step": GRID / 4, "events": turned}
        while self.now["t"] < end - 2 * MOMENT:
            start = np.concatenate([self.now[name] for name in self.states])
            path = integrate.solve_ivp(slopes, (self.now["t"], end - MOMENT), start, **options)
            t, x = path.t[-1], path.y[:, -1]
            slopes(min(t + MOMENT, end - MOMENT), x + MOMENT * slopes(t, x))  # just past an event
            self.fire_events()

    def move_drivers(self, step):
        for name, driver in self.drivers("ou"):
            mean, rate, sigma = (self.value(driver[key]) for key in ("mean", "rate", "sigma"))
            kept = np.exp(-rate * step)
            noise = sigma * np.sqrt((1 - kept**2) / (2 * rate)) * self.normals()
            self.now[name] = mean + kept * (self.now[name] - mean) + noise

    def euler_step(self, step, with_reactions=True):
        ends = {x: self.now[x] + step * rate for x, rate in self.drift(with_reactions).items()}
        normals = {}
        for name, terms in self.sections.get("diffusion", {}).items():
            for wiener, coefficient in terms.items():
                z = normals.setdefault(wiener, self.normals())
                ends[name] = ends[name] + self.value(coefficient) * math.sqrt(step) * z
            ends[name] = 2 * np.clip(ends[name], *self.bounds[name]) - ends[name]  # mirrored
        self.assign(ends)

    def react(self, step):
        left = np.full(self.paths, step)
        while True:
            sums = self.propensities().cumsum(axis=0)
            left = left - self.random.exponential(size=self.paths) / np.maximum(sums[-1], 1e-300)
            if not (left > 0).any():
                return
            chosen = (sums < self.random.random(self.paths) * sums[-1]).sum(axis=0)
            chosen[left <= 0] = -1
            for k, (_, change, _) in enumerate(self.reactions):
                self.now |= {x: self.now[x] + n * (chosen == k) for x, n in change.items()}
            self.fire_events()

    def in_small_steps(self, end):
        jumps = bool(self.reactions) and not self.rates_only
        count = RATE_UPDATES if jumps else EULER_STEPS
        for k in range(count):
            self.set_time(end - GRID + (k + 0.5) * GRID / count)
            if jumps:
                self.react(GRID / count)
            self.euler_step(GRID / count, with_reactions=not jumps)
            self.move_drivers(GRID / count)
            self.fire_events()

    def iterate(self):
        drawn = [*self.drivers("normal", "lognormal"), *self.sections.get("draw", {}).items()]
        for name, entry in drawn:
            self.now[name] = law_of(entry, self.value).rvs(self.paths, self.random)
        self.assign({name: self.value(x) for name, x in self.sections["update"].items()})

    def run(self, end):
        """The states at each time of the grid, by time and name."""
        is_map = "update" in self.sections
        history = {0.0: dict(self.now)}
        for t in np.arange(1, end + 1.0) if is_map else np.arange(1, end / GRID + 1) * GRID:
            if is_map:
                self.iterate()
            else:
                self.set_time(self.now["t"] + MOMENT)
                self.fire_events()
                (self.solve if self.paths == 1 else self.in_small_steps)(t)
            self.set_time(t)
            self.fire_events(on_grid=True)
            history[t] = dict(self.now)
        return history


def readings(sections, history, times):
    """The values at the rows of a series, with each sum since its window opened."""
    rows, reset = [], sections.get("reset", [])
    for before, t in zip([-1, *times], times, strict=False):
        rows.append(row := dict(history[t]))
        for name in reset:
            opening = t - reset[name] if isinstance(reset, dict) else before
            row[name] = row[name] - (history[opening][name] if opening >= 0 else 0)
        row |= {name: compiled(text)(row) for name, text in sections.get("define", {}).items()}
    return rows


def weights(sections, history, times, counts):
    """Of each path: the density of the counts that are not blank. Their mean is the likelihood."""
    ((_, entry),) = sections["observe"].items()
    total = 1.0
    for row, count in zip(readings(sections, history, times), counts, strict=True):
        law = law_of(entry, lambda formula, row=row: compiled(str(formula))(row))
        if not math.isnan(count):
            total = total * (law.pdf(count) if entry["kind"] == "normal" else law.pmf(count))
    return total
