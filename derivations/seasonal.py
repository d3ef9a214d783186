# %% [markdown]
# # Predator and prey with a carrying capacity that switches
#
# M. Swailem and U. C. Täuber, *Lotka-Volterra predator-prey model with periodically varying
# carrying capacity*, Physical Review E 107: 064144 (2023).
#
# Both species count towards a carrying capacity that limits the prey's births and alternates
# between a poor season and a rich one. The mean-field equations are
#
# $$
# \begin{aligned}
# \frac{da}{dt} &= \lambda a b - \mu a \\
# \frac{db}{dt} &= \sigma b \left(1 - \frac{a + b}{K(t)}\right) - \lambda a b \\
# K(t) &= \begin{cases}
# K_\mathrm{low} & \text{in the first half of each period} \\
# K_\mathrm{high} & \text{in the second half}
# \end{cases}
# \end{aligned}
# $$
#
# - $a$, $b$: the densities of predators and prey
# - $\sigma$, $\mu$, $\lambda$: the rates of prey birth, predator death and predation
# - $K$: the carrying capacity
# - $T_k$: the period of the switching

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

# %% [markdown]
# ## A constant capacity
#
# With $K$ constant there are three fixed points: extinction, prey alone, and coexistence at
# $(a_0, b_0)$. The Jacobian $J$ at each decides its stability.

# %%
sections = model.sections
sections["parameters"] |= {"K": {"value": 10, "min": 0}}
constant = pn.Model(**{**sections, "environment": None})
static = pn.derive(constant)
rates = sp.Matrix(list(static.rates.values()))
bounds = Region(static.region.bounds)

extinction, prey_alone, coexistence = (
    dict(zip((a, b), pn.derive(constant, at=absent).equilibrium.values(), strict=True))
    for absent in ({"a": 0, "b": 0}, {"a": 0}, {})
)
J = rates.jacobian([a, b])
a_0, b_0 = coexistence.values()
pn.typeset(
    {
        "J at extinction": J.subs(extinction),
        "J with prey alone": J.subs(prey_alone),
        "J at coexistence": static.jacobian,
    },
    a_0=a_0,
    b_0=b_0,
)

# %% [markdown]
# What the paper prints for the fixed points:

# %%
CLAIMS: list[Claim] = [
    Equal(
        "(3) rate equations",
        rates,
        [-mu * a + lam * a * b, sigma * b * (1 - (a + b) / K) - lam * a * b],
        bounds,
    ),
    Equal("the fixed points without predators", [extinction[b], prey_alone[b]], [0, K], bounds),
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
]

# %% [markdown]
# And for their eigenvalues:


# %%
def invariants(matrix: sp.Matrix) -> list[sp.Expr]:
    """The sum and the product of the eigenvalues, which fix both."""
    return [matrix.trace(), matrix.det()]


root = sp.sqrt(1 - 4 * lam * K / sigma * (lam * K / mu - 1))
printed_pair = (-sigma * mu / (2 * lam * K) * (1 + side * root) for side in (1, -1))
CLAIMS += [
    Equal(
        "eigenvalues with nothing left",
        invariants(J.subs(extinction)),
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
]

# %% [markdown]
# Predation has two thresholds. Predators invade the prey above $\lambda_c$, and coexistence
# changes from a node to a focus at $\lambda_s$:
#
# $$
# \det J(0, K) = 0 \ \text{ at } \lambda_c, \qquad
# (\operatorname{tr} J(a_0, b_0))^2 = 4 \det J(a_0, b_0) \ \text{ at } \lambda_s.
# $$

# %%
(lambda_c,) = sp.solve(J.subs(prey_alone).det(), lam)
discriminant_roots = sp.solve(sp.numer(static.discriminant), lam)
lambda_s = max(discriminant_roots, key=lambda x: x.subs(dict(static.model.parameters)))
pn.typeset(lambda_c=lambda_c, lambda_s=lambda_s)

# %% [markdown]
# What the paper prints:

# %%
CLAIMS += [
    Equal("λ_c", lambda_c, mu / K, bounds),
    Equal("λ_s", lambda_s, mu / (2 * K) * (1 + sp.sqrt(1 + sigma / mu)), bounds),
]

# %% [markdown]
# ## Slow and fast switching
#
# Under slow switching, the densities sit at each equilibrium for half the time. Under fast
# switching they hardly move, so the rates can be averaged. Either way a constant capacity, $K^*$
# or $\bar K$, gives the same mean densities:
#
# $$
# \begin{aligned}
# a_0(K^*) &= \tfrac12 \left[a_0(K_\mathrm{low}) + a_0(K_\mathrm{high})\right] \\
# \dot b(\bar K) &= \tfrac12 \left[\dot b(K_\mathrm{low}) + \dot b(K_\mathrm{high})\right]
# \end{aligned}
# $$

# %%
slow_mean = (a_0.subs(K, K_low) + a_0.subs(K, K_high)) / 2
(K_star,) = map(sp.factor, sp.solve(a_0 - slow_mean, K))
averaged_rate = (rates[1].subs(K, K_low) + rates[1].subs(K, K_high)) / 2
(K_bar,) = map(sp.factor, sp.solve(rates[1] - averaged_rate, K))
pn.typeset(K_star=K_star, K_bar=K_bar)

# %% [markdown]
# What the paper prints:

# %%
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
]

# %% [markdown]
# At the values of Fig. 4, the integrated equations reach both limits:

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
# In a short period the prey fall and then rise at a nearly constant speed $\alpha$:
#
# $$
# b(t) = \begin{cases}
# b_1 - \alpha t & 0 \le t < T_k/2 \\
# b_2 + \alpha t & T_k/2 \le t < T_k
# \end{cases}
# $$
#
# They are continuous and average $b_0$, which fixes $b_1$ and $b_2$. The predators follow by
# integration from $a(0) = A$:
#
# $$ a(t) = A \exp \int_0^t \left(\lambda b(s) - \mu\right) ds. $$
#
# The subscripts below name the half of the period by its capacity.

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
first_exponent = sp.integrate(growth[0], (t, 0, t))
second_exponent = first_exponent.subs(t, T_k / 2) + sp.integrate(growth[1], (t, T_k / 2, t))
exponents = first_exponent, second_exponent
predators = [A * sp.exp(sp.expand(exponent)) for exponent in exponents]
pn.typeset(b_low=prey[0], b_high=prey[1], a_low=predators[0], a_high=predators[1])

# %% [markdown]
# What the paper prints:

# %%
scaled_period = T_k * sp.sqrt(alpha * lam)
fast = bounds.where(alpha, A, 12 - scaled_period)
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
]

# %% [markdown]
# ## The mean over a fast cycle
#
# Each exponent is a parabola about the middle of its half, so the mean of $a$ is a sum of Gaussian
# integrals:
#
# $$
# \bar a = \frac{1}{T_k} \int_0^{T_k} a(t)\, dt, \qquad x = T_k \sqrt{\frac{\alpha\lambda}{32}}.
# $$
#
# In terms of $x$, the first half gives an erf and the second an erfi.

# %%
u, x = sp.Symbol("u", real=True), sp.Symbol("x", positive=True)


def half_mean(exponent: sp.Expr, centre: sp.Expr) -> sp.Expr:
    """The mean of a/A over the half period about t = centre, in which u runs from -1 to 1."""
    exponent = exponent.subs(t, centre + T_k * u / 4).subs(alpha, 32 * x**2 / (lam * T_k**2))
    return sp.integrate(sp.exp(sp.expand(exponent)), (u, -1, 1)) / 2


half_means = half_mean(first_exponent, T_k / 4), half_mean(second_exponent, 3 * T_k / 4)
relative_mean = sp.simplify(sum(half_means) / 2)
pn.typeset(a_bar_low=A * half_means[0], a_bar_high=A * half_means[1], a_bar=A * relative_mean)

# %% [markdown]
# The paper's (14) is the mean over the first half only, so it lacks the erfi. Its limit for a
# short period, (15), still holds.

# %%
x_value = scaled_period / sp.sqrt(32)
first_half, cycle_mean = (A * mean.subs(x, x_value) for mean in (half_means[0], relative_mean))
printed_14 = (
    2
    * sp.sqrt(2 * sp.pi)
    * A
    * sp.exp(T_k**2 * alpha * lam / 32)
    * sp.erf(scaled_period / (4 * sp.sqrt(2)))
    / scaled_period
)
CLAIMS += [
    Erratum(
        Equal("(14) mean of (13) over a cycle", cycle_mean, printed_14, fast),
        Equal(
            "the second half adds an erfi",
            cycle_mean,
            sp.sqrt(2 * sp.pi)
            * A
            * (sp.exp(x_value**2) * sp.erf(x_value) + sp.exp(-(x_value**2)) * sp.erfi(x_value))
            / scaled_period,
            fast,
        ),
    ),
    Equal("(14) is the mean over the first half", first_half, printed_14, fast),
    Equal("(15) that mean tends to A", A * sp.limit(relative_mean, x, 0), A, fast),
]

# %% [markdown]
# ## The constants of a fast cycle
#
# As $T_k \to 0$ the predators settle at the equilibrium of the averaged rates, which fixes $A$. The
# prey equation in the poor season then gives the slope:
#
# $$
# A = a_0(\bar K), \qquad
# \alpha = -\left.\frac{db}{dt}\right|_{a = A,\ b = b_0,\ K = K_\mathrm{low}}.
# $$

# %%
A_value = sp.factor(a_0.subs(K, K_bar))
slope = sp.factor(-rates[1].subs({K: K_low, a: A_value, b: b_0}))
pn.typeset(A=A_value, alpha=slope)

# %% [markdown]
# What the paper prints:

# %%
CLAIMS += [
    Equal(
        "(16) A",
        A_value,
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
# ## The error of the fast cycle
#
# The approximation worsens as the scaled period $T_k \sqrt{\alpha\lambda}$ grows. For each density
# $y$, its error against the integrated equations is, with means over one period,
#
# $$
# \varepsilon = \frac{\sqrt{\langle (y_\mathrm{approx} - y)^2 \rangle}}{\langle y \rangle}.
# $$
#
# The paper gives no parameters for its Fig. 7; these are those of Fig. 4.


# %%
def fast_cycle_errors(scaled_periods: np.ndarray, predation: float = 0.1) -> np.ndarray:
    """Relative root-mean-square errors (predators, prey) at each T_k sqrt(αλ)."""
    values = {**FIGURE_4, lam: predation}
    values |= {alpha: slope.subs(values), A: A_value.subs(values)}
    formulas = [
        sp.lambdify((t, T_k), sp.Piecewise((low, t < T_k / 2), (high, True)).subs(values))
        for low, high in (predators, prey)
    ]
    errors = []
    for period in scaled_periods / math.sqrt(values[alpha] * predation):
        phases = period * (np.arange(200) + 0.5) / 200
        parameters = {"K_low": 2, "K_high": 6, "T_k": period, "lambda": predation}
        run = pn.simulate(model, period * math.ceil(6000 / period) + phases, parameters=parameters)
        pairs = zip(formulas, (run["a"].values[0], run["b"].values[0]), strict=True)
        errors.append(
            [
                np.sqrt(np.mean((formula(phases, period) - y) ** 2)) / y.mean()
                for formula, y in pairs
            ]
        )
    return np.array(errors).T


# %% [markdown]
# What the paper shows:

# %%
CLAIMS += [
    Simulated(
        "Fig. 7: the largest error up to T_k √(αλ) = 2",
        lambda: (fast_cycle_errors(np.linspace(0.25, 2, 8)).max(), 0.0),
        (-math.inf, 0.1),
    ),
]

# %% [markdown]
# ## Period doubling, or chaos
#
# Between the fast and slow limits, the populations need not repeat with the period of the
# capacity. A small perturbation $\delta$ of the solution grows or decays at the rate of the largest
# Lyapunov exponent,
#
# $$ \Lambda = \lim_{t \to \infty} \frac{1}{t} \ln \frac{|\delta(t)|}{|\delta(0)|}, $$
#
# which is negative on a stable periodic orbit. Here $K$ switches between 1 and 10, and
# $\sigma = \mu = \lambda = 0.1$. The integrations run only when their claims are verified.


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


# %% [markdown]
# At $T_k = 60$ the orbit closes after four cycles. The paper reports period doubling at $T_k = 80$
# too, but there $\Lambda > 0$: the motion is chaotic.

# %%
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

# %% [markdown]
# ## The lattice
#
# The paper also simulates individual predators $A$ and prey $B$ on a square lattice, with the
# capacity $K(t)$ at each site. A prime marks a neighbouring site:
#
# $$
# A + B' \xrightarrow{\lambda} A + A', \qquad
# A \xrightarrow{\mu} \varnothing, \qquad
# B \xrightarrow{\sigma} B + B'.
# $$
#
# These claims are simulations with no algebra, and stand in `lattice_claims/`. `FULL_CLAIMS` runs
# them at the paper's size, and `CLAIMS` on smaller lattices. One is an erratum: at $T_k = 20$, the
# predators' excess over a constant $K = 3$ falls short of the paper's lower bound, 18.4%.

# %%
FULL_CLAIMS = CLAIMS + lattice_claims(full=True)
CLAIMS += lattice_claims(full=False)

# %% [markdown]
# ## Generated code
#
# `EMIT` lists the formulas and models that become modules of `popnoise.generated`.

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
                bounds.where(A_value),
            ),
        ],
        model,
    ),
    pn.Supplement.of(pn.load("seasonal_lattice")),
]
