"""Models that combine features: a population x with inflow and loss, and a second, y, that it feeds.

A `shape` seed picks the formulas, and so what is compiled. A `numbers` seed picks the parameters.
"""

import functools
import random
from dataclasses import dataclass

from reference import Reference

import popnoise as pn

EVERYWHERE = "events schedules time switches bounds reset known_drivers conserved_sums".split()
EVERYWHERE += ["replicates", "single", "recorded"]
CHOICES = {
    "flow": [*EVERYWHERE, "diffusion", "ou_drivers"],
    "map": [*EVERYWHERE, "draws", "drawn_drivers"],
    "network": [*EVERYWHERE, "ou_drivers", "continuous"],
}
PULSES = [  # each repeats with the period, and is about `width` wide
    "(mod(t - phase, period) < width)",
    "(cos(2*pi*(t - phase)/period) > cos(pi*width/period))",
    "exp((cos(2*pi*(t - phase)/period) - 1)*(period/width)^2/4)",
    "max(0, 1 - abs(mod(t - phase, period) - width)/width)",
]
PATHS = 2000


@dataclass(frozen=True)
class Case:
    """`calm` keeps paths clear of bounds and switches, and the equations linear, as theory needs."""

    kind: str
    features: frozenset
    shape: int = 0
    numbers: int = 0
    calm: bool = False

    def __str__(self):
        return "-".join([self.kind, *["calm"] * self.calm, *sorted(self.features)])

    def has(self, *features):
        return bool(self.features.intersection(features))

    @property
    def has_counts(self):
        return self.kind == "network" or self.has("draws")

    @property
    def is_noisy(self):
        return self.has_counts or self.has("diffusion", "ou_drivers", "drawn_drivers")

    @property
    def times(self):
        return [3.0, 7.0, 12.0] if self.kind == "map" else [1.0, 2.375, 4.0]

    @property
    def period(self):
        return 4 if self.kind == "map" else 1.5

    def parameters(self, time, density):
        draw, is_map = random.Random(self.numbers).uniform, self.kind == "map"
        rates = {name: draw(0.25, 0.5) if is_map else draw(0.8, 1.5) for name in ("r", "k", "d")}
        shares = {"a": draw(0.95, 1.1), "level": draw(0.75, 0.92), "dose": draw(0.1, 0.3)}
        shares |= {"threshold": 0.1 if self.calm else draw(0.65, 1), "goal": draw(0.5, 0.7)}
        amounts = {name: 60 * share for name, share in shares.items()}
        if self.has_counts:  # between two counts, so that approximations see the same level
            amounts |= {name: round(amounts[name]) + 0.5 for name in ("level", "threshold", "goal")}
            amounts["dose"] = round(amounts["dose"])
        spans = {"period": self.period, "gap": 2 if is_map else 0.75}
        pulse = {"phase": draw(0, 1), "width": draw(1.1, 1.9) if is_map else draw(0.1, 0.4)}
        # The reference holds rates over 64ths, so a pulse must begin and end on one.
        spans |= {name: x if is_map else round(32 * x) / 32 for name, x in pulse.items()}
        return {
            **{name: x / time for name, x in rates.items()},
            **{name: x * density for name, x in amounts.items()},
            **{name: x * time for name, x in spans.items()},
            "noise": draw(0.05, 0.12),
            "q": 0.1 / density,
        }

    def _events(self, pick):
        culled = "floor(0.6*x)" if self.has_counts else "0.6*x"
        conditional = [
            {"when": "x >= level", "set": {"x": culled, "n": "n + 1"}},
            {"when": "(x > level)*(t > gap)", "set": {"x": culled, "y": "y + dose"}},
            {"when": "mod(t, period) == 0", "set": {"x": culled}, "at_start": False},
            {"when": "t >= gap*(n + 2/3)", "set": {"x": "x + dose", "n": "n + 1"}},
            {"when": "t > period", "set": {"x": "x + dose", "n": "n + 1"}},
        ]
        scheduled = [
            {"every": "period", "set": {"x": "x + dose"}},
            {"every": "gap", "first": 0, "set": {"x": "x + dose", "y": "y + dose"}},
            {"at": ["2*period", "gap"], "set": {"x": "x + dose"}},
        ]
        events = {
            "events": conditional[pick % len(conditional)],
            "schedules": scheduled[pick % len(scheduled)],
            "count_equalities": {"when": "x == 44", "set": {"y": "y + dose"}},
            "instants": {"when": "sin(t) >= 1", "set": {"x": culled}},
        }
        return {name: event for name, event in events.items() if self.has(name)}

    def _environment(self):
        drivers = {
            "ou_drivers": {"kind": "ou", "mean": 1, "rate": "d", "sigma": "noise*sqrt(2*d)"},
            "drawn_drivers": {"kind": "lognormal", "mean": 1, "variance": "4*noise^2"},
            "known_drivers": {
                **{"kind": "square", "low": 0.7, "high": 1.5},
                **{"low_time": "0.75*period", "high_time": "0.25*period"},
            },
        }
        return {name[0] + "_": driver for name, driver in drivers.items() if self.has(name)}

    def _flows(self, shape):
        """Each takes from one state, or none, and gives to another, at a rate."""
        supply = "*".join(["r*a", *self._environment()])
        crowding = "" if self.calm or shape.random() < 0.5 else "*(0.7 + 0.3*y/a)"
        flows = {
            "supply": ("", "x", supply),
            "loss": ("x", "H" if self.has("reset") else "", "r*x"),
            "feeding": ("", "y", "k*x"),
            "decay": ("y", "", "d*y" + crowding),
        }
        if self.has("time"):
            pulse = shape.choice(PULSES)
            flows["supply"] = "", "x", f"{supply} + 2*dose/width*{pulse}"
        if self.has("switches"):
            flows["feeding"] = "", "y", "k*x + where(x > threshold, k*a/2, 0)"
        if self.has("conserved_sums"):
            flows |= {"binding": ("u", "v", "r*u*x/(2*a)"), "release": ("v", "u", "d*v")}
        if self.has("continuous"):
            flows["tracing"] = "", "y", "k*z/4"
        if self.has("functions"):
            flows["decay"] = "y", "", "f*y"
        return flows

    def _dynamics(self, flows, states):
        if self.kind == "network":
            sections = {
                "reactions": {name: "{} -> {} @ {}".format(*x) for name, x in flows.items()}
            }
            sections |= {"continuous": {"z": "d*(x - z)"}} if self.has("continuous") else {}
            return sections | ({"net_rates": ["decay"]} if self.has("net_rates") else {})
        sections = {}
        if self.has("draws"):
            births = {"kind": "negative_binomial", "mean": flows["supply"][2], "size": 50}
            deaths = {"kind": "binomial", "trials": "x", "probability": "r"}
            sections["draw"] = {"born": births, "died": deaths}
            flows |= {"supply": ("", "x", "born"), "loss": (*flows["loss"][:2], "died")}
        formulas = {name: name if self.kind == "map" else "0" for name in states}
        for source, target, rate in flows.values():
            for name, sign in (source, "-"), (target, "+"):
                if name:
                    formulas[name] += f" {sign} ({rate})"
        if self.has("diffusion"):
            shared = {"w": "noise*a*sqrt(r)"}
            sections["diffusion"] = {
                "x": shared,
                "y": {"w": "noise*y*sqrt(d)/4", "v": "noise*y*sqrt(d)/4"},
            }
        return sections | {"update" if self.kind == "map" else "drift": formulas}

    def sections(self, time=1.0, density=1.0):
        """In units that make every time and density so many times larger."""
        shape = random.Random(self.shape)
        initial = {"x": 30 * density, "y": 18 * density}
        if self.has("bounds"):
            highest = (400 if self.calm else shape.choice([57, 60, 66])) * density
            initial["x"] = {"value": initial["x"], "min": 0, "max": highest}
        initial |= {"n": 0} if self.has("events") else {}
        initial |= (
            {"H": {"value": 0, "max": 99} if self.has("bounded_sums") else 0}
            if self.has("reset")
            else {}
        )
        initial |= {"u": 50 * density, "v": 10 * density} if self.has("conserved_sums") else {}
        initial |= {"z": 5 * density} if self.has("continuous") else {}
        sections = {"parameters": self.parameters(time, density), "initial": initial}
        sections |= self._dynamics(self._flows(shape), initial)
        sections |= {"environment": self._environment(), "events": self._events(self.shape)}
        if self.has("reset"):
            has_window = shape.random() < 0.5 or self.has("bounded_sums")
            window = (5 if self.kind == "map" else 1.5) * time
            sections["reset"] = {"H": window} if has_window else ["H"]
        if self.has("recorded"):
            sections |= {"define": {"total": "x + y"}, "record": ["total"]}
        if self.has("functions"):
            sections["functions"] = {"f": ["y"]}
        seen = "q*H" if self.has("reset") else "q*(x + y)"
        law = {"kind": "poisson"} if self.has_counts else {"kind": "normal", "variance": 1}
        return sections | {"observe": {"seen": law | {"mean": seen}}}

    def concrete_sections(self):
        """With the constant d for the unspecified function."""
        sections = self.sections()
        sections["parameters"]["f"] = sections["parameters"]["d"]
        return sections

    @functools.cached_property
    def model(self):
        return pn.Model(**self.sections())

    @functools.lru_cache(maxsize=8)  # noqa: B019
    def history(self, end, rates_only):
        """From the reference, with the time `passed` at which y first came to the goal."""
        sections = self.concrete_sections()
        start = Reference(sections).now  # after the events of t = 0, which may lift y over the goal
        when = "y >= goal" if start["y"] < start["goal"] else "(y <= goal)*(t > 0)"
        sections["initial"]["passed"] = 1e9
        sections["events"]["passage"] = {"when": when, "set": {"passed": "min(passed, t)"}}
        if self.kind == "map":
            sections["update"]["passed"] = "passed"
        is_noisy = self.has("ou_drivers") if rates_only else self.is_noisy
        return Reference(sections, PATHS if is_noisy else 1, self.numbers, rates_only).run(end)


def case_of(kind, features, **options):
    return Case(kind, frozenset(features.split()), **options)


def random_case(shape, numbers):
    """Two or three features. Half the flows and maps get noise besides."""
    choices = random.Random(f"features {shape}")
    kind = choices.choice(["flow", "flow", "map", "network"])
    features = choices.sample(CHOICES[kind], choices.choice([2, 3]))
    if kind != "network" and choices.random() < 0.5:
        features.append(choices.choice(CHOICES[kind][-2:]))
    return Case(kind, frozenset(features), shape, numbers)
