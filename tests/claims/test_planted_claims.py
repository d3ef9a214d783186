"""Random models whose true claims follow from how they are built, each falsified slightly."""

import json
import random

import pytest
import sympy as sp

import popnoise as pn

a, b, v, x, y = sp.symbols("a b v x y")


def ratio(rng):
    return sp.Rational(rng.randint(1, 12), rng.choice([1, 2, 3, 7]))


def positive_formula(rng):
    """It rises with a, from zero."""
    c, d = ratio(rng), ratio(rng)
    return rng.choice(
        [
            c * a,
            c * a * b,
            c * a / (d + b),
            c * a + d * a**2,
            c * a * sp.sqrt(d + b),
            c * sp.log(1 + a),
        ]
    )


def planted(rng):
    """Sections; a formula and the threshold below which it is stable; x there, elsewhere; its variance."""
    g, k, limit = positive_formula(rng), ratio(rng) * rng.choice([1, b, 1 + b]), ratio(rng)
    white, kind = {"diffusion": {"x": {"w": "sqrt(v)"}}}, rng.randrange(5)
    draw = {"environment": {"e": {"kind": "normal", "mean": 0, "variance": "v"}}}
    if kind == 0:  # a fold
        width = sp.sqrt(limit - g)
        sections = {"drift": {"x": limit - g - (x - k) ** 2}, **white}
        return sections, g, limit, k + width, k - width, v / (4 * width)
    if kind == 1:  # an invasion threshold
        sections = {"drift": {"x": x * (limit - g - x / k)}, **white}
        return sections, g, limit, k * (limit - g), 0, v / (2 * (limit - g))
    if kind == 2:  # a flip
        rate, e = 2 * g / limit, sp.Symbol("e")
        growth = rng.choice([sp.exp(rate * (1 - x / k)), 1 + rate * (1 - x / k)])
        return {"update": {"x": x * growth + e}, **draw}, g, limit, k, 0, v / (rate * (2 - rate))
    if kind == 3:  # a Hopf point
        drift = {"x": (g - limit) * (x - k) - (y - 1) * x / k, "y": ratio(rng) * (x - k) * y}
        return {"drift": drift, **white}, g, limit, k, 0, v / (2 * (limit - g))
    reactions = {"in": f"-> x @ {k}", "birth": f"x -> 2 x @ ({g})*x", "death": f"x -> @ {limit}*x"}
    return (
        {"reactions": reactions},
        g,
        limit,
        k / (limit - g),
        k / (limit + g),
        k * limit / (limit - g) ** 2,
    )


def table(name, entries):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {text(x)}" for key, x in value.items()) + "}"
        return json.dumps(value if isinstance(value, int | float) else str(value))

    return f"[{name}]\n" + "".join(f"{key} = {text(value)}\n" for key, value in entries.items())


def check(seed, folder):
    rng = random.Random(seed)
    sections, g, limit, state, other, variance = planted(rng)
    sections["parameters"] = {name: {"value": 0.01, "min": 0} for name in "abv"}
    sections["initial"] = dict.fromkeys(sections.get("drift", "x"), 1)
    (folder / "m.toml").write_text("".join(table(*x) for x in sections.items()))
    centre, shift = rng.uniform(0.05, 0.95), rng.choice([1, -1]) * sp.Rational(1, 10**6)
    narrow = f"max(0, 1/2000 - abs(({g})/({limit}) - {centre:.4f}))"
    true = [("stable", f"{g} < {limit}"), ("equilibrium(x)", state), ("variance(x)", variance)]
    false = [
        ("stable", f"{g} < {limit * (1 + shift)}"),
        ("stable", f"{g} <= {limit}"),
        ("equilibrium(x)", other),
        ("variance(x)", variance * (1 + shift)),
        ("variance(x)", f"({variance})*(1 + {narrow})"),
    ]
    claims = (table("[claim]", {"quantity": q, "printed": p}) for q, p in true + false)
    (folder / "c.toml").write_text('model = "m.toml"\n' + "".join(claims))
    report = pn.verify(folder / "c.toml")
    assert [x.passed for x in report] == [True] * len(true) + [False] * len(false), report
    if not g.has(sp.log):
        assert [x.verdict for x in report] == ["proved"] * len(true) + ["refuted"] * len(false), (
            report
        )


@pytest.mark.parametrize("seed", [*range(3), 21])  # the last has its threshold far off
def test_no_falsified_claim_passes(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3, 1003))
def test_many_falsified_claims(seed, tmp_path):
    check(seed, tmp_path)
