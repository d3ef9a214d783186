# %% [markdown]
# # Predator and prey with a carrying capacity that switches
#
# M. Swailem and U. C. Täuber, *Lotka-Volterra predator-prey model with periodically varying
# carrying capacity*, Physical Review E 107: 064144 (2023). The lattice claims stand in
# `lattice_claims/`, since they are simulations with no algebra.

# %%
import functools
import math

import numpy as np
import sympy as sp

import popnoise as pn
from popnoise.claims import Claim, Equal, Erratum, Holds, Region, Rounds, SameRegion, Simulated
from popnoise.derivations.lattice_claims import lattice_claims

PAPER = "Swailem and Täuber 2023, switching capacity"
a, b, K, K_low, K_high, T_k, sigma, mu, lam, t = sp.symbols(
    "a b K K_low K_high T_k sigma mu lambda t"
)
model = pn.load("seasonal")
sections = model.sections
static = pn.derive(
    pn.Model(
        **{
            **sections,
            "environment": None,
            "parameters": {**sections["parameters"], "K": {"value": 10, "min": 0}},
        }
    )
)
rates = sp.Matrix(list(static.rates.values()))
bounds = Region(static.region.bounds)

# %% [markdown]
# ## A constant capacity
#
# There are three fixed points: nothing, prey alone, and coexistence.

# %%
empty, prey_alone, coexistence = sorted(
    sp.solve(rates, [a, b], dict=True), key=lambda x: (x[a] != 0, x[b] != 0)
)
J = rates.jacobian([a, b])
a_0, b_0 = static.equilibrium["a"], static.equilibrium["b"]
[(point, list(J.subs(point).eigenvals())) for point in (empty, prey_alone)], (a_0, b_0)


# %%
def invariants(matrix: sp.Matrix) -> list[sp.Expr]:
    """The sum and the product of the eigenvalues, which fix both."""
    return [matrix.trace(), matrix.det()]


root = sp.sqrt(1 - 4 * lam * K / sigma * (lam * K / mu - 1))
printed_pair = (-sigma * mu / (2 * lam * K) * (1 + side * root) for side in (1, -1))
(lambda_c,) = sp.solve(J.subs(prey_alone).det(), lam)
turns = sp.solve(sp.numer(static.discriminant), lam)
lambda_s = max(turns, key=lambda x: x.subs(dict(static.model.parameters)))
CLAIMS: list[Claim] = [
    Equal(
        "(3) rate equations",
        rates,
        [-mu * a + lam * a * b, sigma * b * (1 - (a + b) / K) - lam * a * b],
        bounds,
    ),
    Equal("the fixed points without predators", [empty[b], prey_alone[b]], [0, K], bounds),
    Equal(
        "(4) coexistence",
        [a_0, b_0],
        [sigma * K / (lam * K + sigma) * (1 - mu / (lam * K)), mu / lam],
        bounds,
    ),
    SameRegion("coexistence needs μ/λ < K", static.feasibility, mu / lam < K, bounds),
    Equal(
        "(5) Jacobian",
        J,
        [lam * b - mu, lam * a, -(sigma / K + lam) * b, -lam * a + sigma / K * (K - a - 2 * b)],
        bounds,
    ),
    Equal(
        "eigenvalues with nothing left",
        invariants(J.subs(empty)),
        invariants(sp.diag(-mu, sigma)),
        bounds,
    ),
    Equal(
        "eigenvalues with prey alone",
        invariants(J.subs(prey_alone)),
        invariants(sp.diag(lam * K - mu, -sigma)),
        bounds,
    ),
    Equal(
        "(6) eigenvalues at coexistence",
        invariants(J.subs(coexistence)),
        [sp.expand(x) for x in invariants(sp.diag(*printed_pair))],
        bounds,
    ),
    Holds(
        "coexistence is stable wherever it exists",
        (static.jacobian.trace() < 0) & (static.jacobian.det() > 0),
        static.existence,
    ),
    Equal("λ_c", lambda_c, mu / K, bounds),
    Equal("λ_s", lambda_s, mu / (2 * K) * (1 + sp.sqrt(1 + sigma / mu)), bounds),
]

# %% [markdown]
# ## Slow and fast switching
#
# Switched slowly, the densities sit at each equilibrium for half the time. Switched fast, they
# hardly move, so the rates can be averaged. Either way, some constant capacity does the same.

# %%
slow_mean = (a_0.subs(K, K_low) + a_0.subs(K, K_high)) / 2
(K_star,) = map(sp.factor, sp.solve(a_0 - slow_mean, K))
(K_bar,) = map(
    sp.factor, sp.solve(rates[1] - (rates[1].subs(K, K_low) + rates[1].subs(K, K_high)) / 2, K)
)
K_star, K_bar

# %%
FIGURE_4 = {
    K_low: 2,
    K_high: 6,
    sigma: sp.Rational(1, 10),
    mu: sp.Rational(1, 10),
    lam: sp.Rational(1, 10),
}


def mean_predators(period: float, settle: int) -> float:
    parameters = {"K_low": 2, "K_high": 6, "T_k": period}
    return float(
        pn.cycles(model, parameters=parameters, settle=settle, keep=3, stability=False)["mean"][0]
    )


CLAIMS += [
    Equal(
        "(7a) mean predators, slow switching",
        slow_mean,
        sigma
        / lam
        * (2 * lam**2 * K_low * K_high + lam * (sigma - mu) * (K_low + K_high) - 2 * mu * sigma)
        / (2 * (lam * K_low + sigma) * (lam * K_high + sigma)),
        bounds,
    ),
    Equal(
        "(7b) mean prey, slow switching",
        (b_0.subs(K, K_low) + b_0.subs(K, K_high)) / 2,
        mu / lam,
        bounds,
    ),
    Equal(
        "(8) predators at an effective capacity",
        a_0,
        sigma / lam * (lam * K - mu) / (lam * K + sigma),
        bounds,
    ),
    Equal(
        "(9) K*",
        K_star,
        (2 * K_low * K_high + (K_low + K_high) * sigma / lam) / (K_low + K_high + 2 * sigma / lam),
        bounds,
    ),
    Equal(
        "fast switching gives the harmonic mean",
        K_bar,
        2 * K_low * K_high / (K_low + K_high),
        bounds,
    ),
    Rounds("Fig. 4: K*", K_star.subs(FIGURE_4), "3.2"),
    Rounds(
        "integrated at T_k = 1, predators are those of the harmonic mean",
        lambda: mean_predators(1, 1000) / a_0.subs(K, K_bar).subs(FIGURE_4),
        "1.000",
    ),
    Rounds(
        "integrated at T_k = 5000, predators are those of K*",
        lambda: mean_predators(5000, 2) / a_0.subs(K, K_star).subs(FIGURE_4),
        "1.00",
    ),
]

# %% [markdown]
# ## The shape of a fast cycle
#
# The prey fall and rise at a constant speed $\alpha$. They are continuous and average $b_0$,
# which fixes both lines; the predators follow by integration.

# %%
alpha, A, b_1, b_2 = sp.symbols("alpha A b_1 b_2")
halves = (t, 0, T_k / 2), (t, T_k / 2, T_k)
lines = b_1 - alpha * t, b_2 + alpha * t
conditions = (
    (lines[0] - lines[1]).subs(t, T_k / 2),
    sum(map(sp.integrate, lines, halves)) / T_k - b_0,
)
prey = [sp.expand(line.subs(sp.solve(conditions, [b_1, b_2]))) for line in lines]
growth = [sp.expand((rates[0] / a).subs(b, line)) for line in prey]
so_far = sp.integrate(growth[0], (t, 0, t))
exponents = so_far, so_far.subs(t, T_k / 2) + sp.integrate(growth[1], (t, T_k / 2, t))
predators = [A * sp.exp(sp.expand(exponent)) for exponent in exponents]
prey, predators

# %% [markdown]
# Each exponent is a parabola about the middle of its half, so the integrals are Gaussian. With
# $x = T_k\sqrt{\alpha\lambda/32}$, the first half gives an erf and the second an erfi.

# %%
u, x = sp.Symbol("u", real=True), sp.Symbol("x", positive=True)
half_means = [
    sp.integrate(
        sp.exp(
            sp.expand(
                exponent.subs(t, T_k * (centre + u / 4)).subs(alpha, 32 * x**2 / (lam * T_k**2))
            )
        ),
        (u, -1, 1),
    )
    / 2
    for exponent, centre in zip(exponents, (sp.Rational(1, 4), sp.Rational(3, 4)), strict=True)
]
mean_shape = sp.simplify(sum(half_means) / 2)
speed = T_k * sp.sqrt(alpha * lam)
first_half, cycle_mean = (
    A * shape.subs(x, speed / sp.sqrt(32)) for shape in (half_means[0], mean_shape)
)
mean_shape

# %%
level = sp.factor(a_0.subs(K, K_bar))
slope = sp.factor(-rates[1].subs({K: K_low, a: level, b: b_0}))
fast = bounds.where(alpha, A, 12 - speed)
printed_14 = (
    2
    * sp.sqrt(2 * sp.pi)
    * A
    * sp.exp(T_k**2 * alpha * lam / 32)
    * sp.erf(speed / (4 * sp.sqrt(2)))
    / speed
)
width = speed / sp.sqrt(32)
CLAIMS += [
    Equal(
        "(11) prey in a fast cycle",
        prey,
        [b_0 - alpha * (t - T_k / 4), b_0 + alpha * (t - 3 * T_k / 4)],
        bounds,
    ),
    Equal("(12) predator equation", rates[0], lam * a * (b - b_0), bounds),
    Equal(
        "(13) predators in a fast cycle",
        predators,
        [
            A * sp.exp(-lam * alpha / 2 * (t**2 - T_k * t / 2)),
            A * sp.exp(lam * alpha / 2 * (t**2 - 3 * T_k * t / 2 + T_k**2 / 2)),
        ],
        fast,
    ),
    Erratum(
        Equal("(14) mean of (13) over a cycle", cycle_mean, printed_14, fast),
        Equal(
            "the second half adds an erfi",
            cycle_mean,
            sp.sqrt(2 * sp.pi)
            * A
            * (sp.exp(width**2) * sp.erf(width) + sp.exp(-(width**2)) * sp.erfi(width))
            / speed,
            fast,
        ),
    ),
    Equal("(14) is the mean over the first half", first_half, printed_14, fast),
    Equal("(15) that mean tends to A", A * sp.limit(mean_shape, x, 0), A, fast),
    Equal(
        "(16) A",
        level,
        sigma
        / lam
        * (2 * lam * K_high * K_low - mu * (K_high + K_low))
        / (2 * lam * K_high * K_low + sigma * (K_high + K_low)),
        bounds,
    ),
    Equal(
        "(17) slope of the prey",
        rates[1].subs({K: K_low, a: A, b: b_0}),
        sigma * b_0 * (1 - (A + b_0) / K_low) - lam * A * b_0,
        bounds,
    ),
    Equal(
        "(18) α",
        slope,
        mu
        * sigma
        / lam
        * (mu + sigma)
        * (K_high - K_low)
        / (2 * lam * K_high * K_low + sigma * (K_high + K_low)),
        bounds,
    ),
    Rounds("Fig. 6: α", slope.subs({**FIGURE_4, lam: sp.S.Half}), "0.00125"),
]


# %% [markdown]
# The error of that solution, against the integrated equations. The paper gives no parameters for
# its Fig. 7; these are those of Fig. 4.


# %%
def fast_cycle_errors(speeds: np.ndarray, predation: float = 0.1) -> np.ndarray:
    """Relative root-mean-square errors (predators, prey) at each T_k sqrt(αλ)."""
    values = {**FIGURE_4, lam: predation}
    values |= {alpha: slope.subs(values), A: level.subs(values)}
    formulas = [
        sp.lambdify((t, T_k), sp.Piecewise((low, t < T_k / 2), (high, True)).subs(values))
        for low, high in (predators, prey)
    ]
    errors = []
    for period in speeds / math.sqrt(values[alpha] * predation):
        phases = period * (np.arange(200) + 0.5) / 200
        parameters = {"K_low": 2, "K_high": 6, "T_k": period, "lambda": predation}
        run = pn.simulate(model, period * math.ceil(6000 / period) + phases, parameters=parameters)
        pairs = zip(formulas, (run["a"].values[0], run["b"].values[0]), strict=True)
        errors.append(
            [np.sqrt(np.mean((guess(phases, period) - y) ** 2)) / y.mean() for guess, y in pairs]
        )
    return np.array(errors).T


CLAIMS += [
    Simulated(
        "Fig. 7: the largest error up to T_k √(αλ) = 2",
        lambda: (fast_cycle_errors(np.linspace(0.25, 2, 8)).max(), 0.0),
        (-math.inf, 0.1),
    )
]

# %% [markdown]
# ## Period doubling, or chaos
#
# At $T_k = 60$ the orbit closes after four cycles. At $T_k = 80$ it never does, and nearby
# solutions part exponentially.


# %%
@functools.cache
def orbits() -> dict[str, list[float]]:
    result = pn.cycles(model, parameters={"T_k": [60, 80]}, settle=1000, keep=1000)
    return {
        name: result[name].values.tolist()
        for name in ("orbit_length", "lyapunov", "lyapunov_error")
    }


def highest_peak(period: float) -> float:
    run = pn.simulate(model, period * (500 + np.arange(64 * 32) / 32), parameters={"T_k": period})
    return float(pn.fourier(run).swap_dims(frequency="period")["b"].idxmax())


def exponent_at_80() -> tuple[float, float]:
    return orbits()["lyapunov"][1], orbits()["lyapunov_error"][1]


CLAIMS += [
    Rounds("at T_k = 60 the orbit lasts four cycles", lambda: orbits()["orbit_length"][0], "4.0"),
    Rounds("at T_k = 60 the highest Fourier peak", lambda: highest_peak(60), "120.0"),
    Rounds(
        "at a long T_k, here 200, it is a harmonic: T_k over the peak",
        lambda: 200 / highest_peak(200),
        "3.0",
    ),
    Erratum(
        Simulated(
            "period doubling at T_k = 80, so a negative Lyapunov exponent",
            exponent_at_80,
            (-math.inf, 0),
        ),
        Simulated("the motion is chaotic", exponent_at_80, (0, math.inf)),
    ),
]
FULL_CLAIMS = CLAIMS + lattice_claims(full=True)
CLAIMS += lattice_claims(full=False)

# %% [markdown]
# ## What to emit

# %%
RATES, BOTH = ["sigma", "mu", "lambda"], ["K_low", "K_high"]
coexisting = bounds.where(
    *(x.subs(K, low) for x in static.existence.positive for low in (K_low, K_high))
)
EMIT = [
    pn.Supplement(
        model.name,
        "Predators a and prey b, with a carrying capacity that switches between K_low and K_high.",
        [
            pn.Evaluator(
                "predators",
                "The predators' equilibrium at a constant K.",
                a_0,
                ["K", *RATES],
                static.existence,
            ),
            pn.Evaluator(
                "lambda_c",
                "The least predation that keeps predators.",
                lambda_c,
                ["K", "mu"],
                bounds,
            ),
            pn.Evaluator(
                "lambda_s",
                "The predation at which the node becomes a focus.",
                lambda_s,
                ["K", "sigma", "mu"],
                bounds,
            ),
            pn.Evaluator(
                "slow_capacity",
                "K*, which acts as slow switching does.",
                K_star,
                BOTH + RATES,
                coexisting,
            ),
            pn.Evaluator(
                "fast_capacity", "The K that acts as fast switching does.", K_bar, BOTH, bounds
            ),
            pn.Evaluator(
                "prey_slope",
                "α, the speed of the prey in a fast cycle.",
                slope,
                BOTH + RATES,
                bounds.where(level),
            ),
        ],
        model,
    ),
    pn.Supplement.of(pn.load("seasonal_lattice")),
]
