"""Seeded calls whose numbers every release must keep. Run it to print them as JSON."""

import json

import popnoise as pn

OU = {"kind": "ou", "mean": 1, "rate": 0.5, "sigma": 0.2}
SQUARE = {"kind": "square", "low": 0.5, "high": 2, "low_time": 1.3, "high_time": 0.4}
MODELS = {
    "diffusion": {
        "initial": {"x": 0.2, "z": -1},
        "environment": {"k": SQUARE},
        "define": {"growth": "k*x*(1 - x)"},
        "drift": {"x": "growth", "z": "sin(t) - z + growth"},
        "diffusion": {"x": {"w": "0.1*x"}, "z": {"w": 0.2, "v": 0.3}},
    },
    "events": {
        "initial": {"A": 40, "B": 0},
        "environment": {"r": OU},
        "reactions": {"in": "-> A @ 5*max(r, 0)", "pair": "2 A -> B @ 0.01*A*(A - 1)"},
        "events": {"washout": {"when": "B >= 12", "set": {"B": 0}}},
    },
    "varying": {
        "initial": {"A": 10, "c": 1},
        "reactions": {"in": "-> A @ 8*(1 + sin(t))", "out": "A -> @ c*A"},
        "continuous": {"c": "0.5 - c"},
    },
    "sparse": {
        "initial": {f"x{k}": 5 * (k < 3) for k in range(70)},
        "reactions": {f"r{k}": f"x{k} -> x{(k + 1) % 70} @ x{k}" for k in range(70)},
    },
}
RUNS = [
    ("power_law", "heun", 0.02),
    ("type_iii", "euler", 0.01),
    ("diffusion", "heun", 0.01),
    ("seasonal", "adaptive", 1),
    ("seasonal", "rk4", 0.1),
    ("variable_risk", "iterate", 1),
    ("type_iii_parasitoid", "iterate", 1),
    ("lotka_volterra", "exact", 1),
    ("lotka_volterra", "ode", 1),
    ("lotka_volterra", "langevin", 0.01),
    ("lotka_volterra", "tau_leap", 0.01),
    ("events", "exact", 0.1),
    ("events", "tau_leap", 0.01),
    ("varying", "exact", 0.5),
    ("sparse", "exact", 1),
    ("seasonal_lattice", "random_sequential", 1),
]


def model_of(name):
    return pn.Model(**MODELS[name]) if name in MODELS else pn.load(name)


def numbers(name, method, dt):
    """The first two variables of the first and the last of six paths."""
    run = pn.simulate(model_of(name), [0, 1, 3, 7], paths=6, seed=7, method=method, dt=dt)
    return run.to_dataarray().values[:2, [0, -1]].ravel().tolist()


if __name__ == "__main__":
    lines = (f'"{run[0]} {run[1]}": {json.dumps(numbers(*run))}' for run in RUNS)
    print("{\n" + ",\n".join(lines) + "\n}")
