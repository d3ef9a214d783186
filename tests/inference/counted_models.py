"""Models with known likelihoods, after King, Nguyen and Ionides (2016) and the lessons of pomp."""

import math

from support import positive

import popnoise as pn

STANDARD = {"e": {"kind": "normal", "mean": 0, "variance": 1}}


def poisson(mean):
    return {"kind": "poisson", "mean": mean}


def leaving(trials, rate):
    return {"kind": "binomial", "trials": trials, "probability": f"1 - exp(-{rate})"}


RICKER = pn.Model(
    parameters=positive(r=math.exp(3.8), sigma=0.3, phi=10),
    initial={"N": 7},
    environment=STANDARD,
    update={"N": "r*N*exp(-N + sigma*e)"},
    observe={"y": poisson("phi*N")},
)
PARUS = {"parameters": positive(r=1.2, K=2000, sigma=0.3, N0=1600, b=0.1), "initial": {"N": "N0"}}
PARUS["observe"] = {"pop": poisson("b*N")}
PARUS_A = pn.Model(**PARUS, environment=STANDARD, update={"N": "r*N*exp(1 - N/K + sigma*e)"})
PARUS_B = pn.Model(**PARUS, drift={"N": "r*N*(1 - N/K)"}, diffusion={"N": {"w": "sigma*N"}})
CONSETT = pn.Model(
    parameters=positive(beta=3.629251, mu=2, rho=0.0556942, k=10, eta=0.6125641),
    initial={"S": "floor(eta*38000 + 0.5)", "I": 1, "H": 0},
    draw={"a": leaving("S", "beta*I/38000/7"), "c": leaving("I", "mu/7")},
    update={"S": "S - a", "I": "I + a - c", "H": "H + c"},
    reset=["H"],
    observe={"cases": {"kind": "negative_binomial", "mean": "rho*H", "size": "k"}},
)
FLU_A = pn.Model(
    parameters=positive(beta=3.372667, mu=1.580722, rho=0.855983),
    initial={"S": 762, "I": 1, "Q": 0},
    draw={
        "a": leaving("S", "beta*I/763/12"),
        "c": leaving("I", "mu/12"),
        "d": leaving("Q", "512/1540/12"),
    },
    update={"S": "S - a", "I": "I + a - c", "Q": "Q + c - d"},
    observe={"B": poisson("rho*Q + 1e-6")},
)
FLU_B = pn.Model(
    parameters=positive(beta=2, gamma=0.5),
    initial={"S": 762, "I": 1},
    reactions={"infection": "S + I -> 2 I @ beta*S*I/763", "recovery": "I -> @ gamma*I"},
    observe={"B": poisson("I")},
)


def blowflies(history):
    """In steps of two days, from the counts of days 0 to 14."""
    return pn.Model(
        initial={f"N{k}": x for k, x in enumerate(history[::-1])},
        draw={
            "e": {"kind": "gamma", "mean": 1, "variance": "1.442^2/2"},
            "f": {"kind": "gamma", "mean": 1, "variance": "0.76033^2/2"},
            "born": poisson("2.7319*N7*exp(-N7/800.31)*2*e"),
            "alive": {"kind": "binomial", "trials": "N0", "probability": "exp(-0.17377*2*f)"},
        },
        update={"N0": "born + alive", **{f"N{k + 1}": f"N{k}" for k in range(7)}},
        observe={"y": {"kind": "negative_binomial", "mean": "N0", "size": "1/0.010846^2"}},
    )
