"""Random models whose stable equilibrium is known by construction, piece by piece.

Each has a threshold c*k at which its equilibrium changes from one formula to another. A claim that
gives one formula for both sides is false, and one that is narrowed to its own side is true.
"""

import random
from dataclasses import dataclass

from support import as_toml

import popnoise as pn


@dataclass
class Planted:
    """`quantity` is `below` where a < c*k, and `above` where a > c*k."""

    sections: dict
    quantity: str
    below: str
    above: str
    threshold: str
    at: dict


def kinked_loss(c, m):
    drift = {"x": f"s - {m}*x - max(0, a - {c}*k)*x"}
    return {"x": 1}, {"drift": drift}, "equilibrium(x)", f"s/{m}", f"s/({m} + a - {c}*k)", {}


def crowding_above_a_dose(c, m):
    reactions = {"in": "-> x @ s", "out": f"x -> @ {m}*x + max(0, a - {c}*k)*x^2"}
    quantity = f"{m}*x + (a - {c}*k)*x^2 - s"
    return {"x": 1}, {"reactions": reactions}, quantity, f"(a - {c}*k)*(s/{m})^2", "0", {}


def ceiling(c, m):
    update = {"x": f"x/{m + 1} + s*min(a, {c}*k)"}
    scale = f"s*{m + 1}/{m}"
    return {"x": 1}, {"update": update}, "equilibrium(x)", f"{scale}*a", f"{scale}*{c}*k", {}


def kink_in_a_state(c, m):
    drift = {"x": f"a - x - {m}*max(0, x - {c}*k)", "y": "s*x - y"}
    above = f"s*(a + {m}*{c}*k)/{m + 1}"
    return {"x": 1, "y": 1}, {"drift": drift}, "equilibrium(y)", "s*a", above, {}


def resident_or_none(c, m):
    drift = {"x": f"x*(a - {c}*k - x)", "y": f"y*(s - {m}*x - y)"}
    above = f"s - {m}*(a - {c}*k)"
    return {"x": 1, "y": 1}, {"drift": drift}, "invasion(y)", "s", above, {"y": 0}


def invader_within_a_sum(c, m):
    infection, other = "a*x*(1 - x - y)", f"s*y*z - {m}*y"
    drift = {"x": f"{infection} - {c}*k*x", "y": other}
    drift["z"] = f"{c}*k*x - {infection} - ({other})"
    initial = {"x": 0.25, "y": 0.25, "z": 0.5}
    return initial, {"drift": drift}, "invasion(y)", f"s - {m}", f"s*{c}*k/a - {m}", {"y": 0}


def noise_on_either_side(c, m):
    reactions = {"in": "-> x @ s", "burst": f"-> {m + 1} x @ max(0, a - {c}*k)", "out": "x -> @ x"}
    burst = f"{m + 1}*(a - {c}*k)"
    above = f"1 + {m}*{burst}/(2*(s + {burst}))"
    return {"x": 1}, {"reactions": reactions}, "fano(x)", "1", above, {}


FAMILIES = [
    kinked_loss,
    crowding_above_a_dose,
    ceiling,
    kink_in_a_state,
    resident_or_none,
    invader_within_a_sum,
    noise_on_either_side,
]


def planted(seed):
    choices = random.Random(seed)
    c = choices.choice([0.001, 0.3, 1, 2.5, 17, 4000])
    family = FAMILIES[seed % len(FAMILIES)]
    initial, dynamics, quantity, below, above, at = family(c, choices.randint(1, 9))
    values = {name: {"value": 10 ** choices.uniform(-2, 2), "min": 0} for name in "aks"}
    sections = {"parameters": values, "initial": initial, **dynamics}
    return Planted(sections, quantity, below, above, f"{c}*k", at)


def claims_of(case):
    """By label. The last of the false ones has its threshold 1% off."""
    edge, below, above = case.threshold, case.below, case.above
    printed = {
        "false: the lower formula": (below, []),
        "false: the upper formula": (above, []),
        "false: the lower formula, a little too far": (below, [f"a < 1.01*{edge}"]),
        "false: the threshold misplaced": (f"where(a < 0.99*{edge}, {below}, {above})", []),
        "true: below": (below, [f"a < {edge}"]),
        "true: above": (above, [f"a > {edge}"]),
    }
    return [
        {"label": label, "quantity": case.quantity, "printed": x, "assume": where, "at": case.at}
        for label, (x, where) in printed.items()
    ]


def verified(folder, sections, claims, rename=lambda text: text):
    lines = [f"{name} = {as_toml(entry)}" for name, entry in sections.items()]
    (folder / "model.toml").write_text(rename("\n".join(lines)))
    (folder / "claims.toml").write_text(
        'model = "model.toml"\n' + rename(f"claim = {as_toml(claims)}")
    )
    return pn.verify(folder / "claims.toml")
