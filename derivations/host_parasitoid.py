# %% [markdown]
# # Host and parasitoid with random reproduction
#
# A. Singh, *Stochasticity in host-parasitoid models informs mechanisms regulating population
# dynamics*, Scientific Reports 11: 16749 (2021). Every result below comes from the model files;
# what the paper prints appears only in `CLAIMS`.
#
# Each year the hosts produce $R_t H_t$ larvae. A share $f$ of them escape and become next year's
# hosts; the rest yield parasitoids. Two forms of $f$ can stabilise the populations, and the
# question is whether their fluctuations tell the two apart.
#
# $$
# \begin{aligned}
# H_{t+1} &= R_t H_t\, f(R_t H_t, P_t) \\
# P_{t+1} &= k R_t H_t \left[1 - f(R_t H_t, P_t)\right]
# \end{aligned}
# $$
#
# - $H_t$, $P_t$: the densities of adult hosts and parasitoids, with the equilibrium $H^*$, $P^*$
# - $R_t$: eggs per host, independent from year to year, with the mean $R > 1$ and the variance
#   $\sigma^2$ (`sigma2`, which typeset formulas show as $\sigma_2$)
# - $k$: parasitoids per parasitised larva
# - $f$: the escape response, in which $c$ sets the attack rate
# - $CV$: the coefficient of variation of the risk of parasitism among hosts
# - $m$: the exponent of a Type III attack rate

# %%
import functools
import math

import numpy as np
import sympy as sp

import popnoise as pn
from popnoise.claims import Claim, Equal, Erratum, Holds, Region, Rounds, SameRegion, Simulated

PAPER = "Singh 2021, host and parasitoid"
H, P, R, R_t, k, c, CV, m, sigma2, H_R = sp.symbols("H P R R_t k c CV m sigma2 H_R")
CV_H, CV_P = sp.symbols("CV_H CV_P")
random_search, risk, type_iii = map(
    pn.derive, ("nicholson_bailey", "variable_risk", "type_iii_parasitoid")
)

# %% [markdown]
# ## Random search
#
# Parasitoids that search at random give Nicholson and Bailey's model,
#
# $$ f = e^{-c P_t}. $$
#
# The determinant of its Jacobian $A$ exceeds 1 for every $R > 1$, so the cycles grow.

# %%
pn.typeset(
    {
        "H_star": random_search.equilibrium["H"],
        "P_star": random_search.equilibrium["P"],
        "det A": sp.factor(random_search.jacobian.det()),
    }
)

# %% [markdown]
# What the paper prints:

# %%
CLAIMS: list[Claim] = [
    Holds(
        "(2) Nicholson-Bailey is unstable",
        random_search.jacobian.det() > 1,
        random_search.existence,
    ),
]

# %% [markdown]
# ## Two escape responses
#
# In the first, hosts differ in their risk $x$, which has a gamma density $g$ with the mean $c$
# and the coefficient of variation $CV$. The share that escapes is
#
# $$ f = \int_0^\infty g(x)\, e^{-x P}\, dx. $$

# %%
x, shape, scale, parasitoids = sp.symbols("x shape scale parasitoids", positive=True)
density = x ** (shape - 1) * sp.exp(-x / scale) / (sp.gamma(shape) * scale**shape)
escape_risk = sp.simplify(sp.integrate(density * sp.exp(-x * parasitoids), (x, 0, sp.oo)))
escape_risk = escape_risk.subs({shape: 1 / CV**2, scale: c * CV**2, parasitoids: P})
pn.typeset(f_risk=escape_risk)

# %% [markdown]
# In the second, a Type III response, the attack rate $cL^m$ rises with the density $L$ of larvae
# not yet parasitised. They decline through a season of length 1:
#
# $$ \frac{dL}{ds} = -c L^m P L, \qquad L(0) = R_t H, \qquad f = \frac{L(1)}{L(0)}. $$

# %%
L, L_0, L_1, rate, power = sp.symbols("L L_0 L_1 rate power", positive=True)
season_length = sp.integrate(1 / (rate * L ** (power + 1)), (L, L_1, L_0))
(survivors,) = sp.solve(sp.simplify(season_length) - 1, L_1)
escape_type_iii = (survivors / L_0).subs({rate: c * P, power: m, L_0: R_t * H})
pn.typeset(f_III=escape_type_iii)

# %% [markdown]
# What the paper prints, and what the model files use:

# %%
densities = risk.existence.where(H, P), type_iii.existence.where(H, P, R_t)
CLAIMS += [
    Equal(
        "(4) escape with a gamma-distributed risk",
        escape_risk,
        (1 + c * CV**2 * P) ** (-1 / CV**2),
        densities[0],
    ),
    Equal(
        "the model file has that response", escape_risk, risk.model.definitions["f"], densities[0]
    ),
    Equal(
        "(18) escape with a Type III response",
        escape_type_iii,
        (1 + c * m * (R_t * H) ** m * P) ** (-1 / m),
        densities[1],
    ),
    Equal(
        "the model file has that response too",
        escape_type_iii,
        type_iii.model.definitions["f"],
        densities[1],
    ),
]

# %% [markdown]
# ## Any response that depends on the parasitoid alone
#
# Leave $f(P)$ unspecified. For small noise, the deviations $z_t$ from the equilibrium follow a
# linear map, and their stationary covariance $C$ solves a Lyapunov equation:
#
# $$ z_{t+1} = A z_t + B\,(R_t - R), \qquad C = A C A^\top + \sigma^2 B B^\top. $$
#
# The response enters $A$ only through its log sensitivity $f_P = (P/f)\, df/dP$ at the equilibrium.

# %%
sections = random_search.model.sections
general = pn.derive(pn.Model(**{**sections, "define": None, "functions": {"f": ["P"]}}))
f_P, H_star, P_star = sp.Symbol("f_P"), general.equilibrium["H"], general.equilibrium["P"]
A, B = general.jacobian, general.noise_loading
C = sp.Matrix(2, 2, lambda i, j: general.covariance["HP"[i], "HP"[j]])
pn.typeset(A=A, B=B)

# %% [markdown]
# What the paper prints:

# %%
df_dP = f_P * general.at_equilibrium("f") / P_star  # df/dP
CLAIMS += [
    SameRegion(
        "(6) stable where H* rises with R",
        general.stability,
        general.sensitivity["H", "R"] > 0,
        general.existence.where(-f_P),
    ),
    Equal(
        "(9) the matrix A",
        A,
        [1, R * H_star * df_dP, k * (R - 1), -k * R * H_star * df_dP],
        general.existence,
    ),
    Equal("(10) the matrix B", B, [H_star / R, k * H_star * (1 - 1 / R)], general.existence),
    Equal("(12) the Lyapunov equation", C, A * C * A.T + B * B.T * sigma2, general.region),
]

# %% [markdown]
# The paper writes its results in terms of the log sensitivity of the host's equilibrium to $R$,
#
# $$ H_R = \frac{R}{H^*} \frac{dH^*}{dR}, $$
#
# which is positive exactly where the equilibrium is stable. Eliminating $f_P$ leaves the squared
# coefficients of variation and the correlation $\rho$ as functions of $R$ and $H_R$.

# %%
(f_P_from_H_R,) = sp.solve(general.sensitivity["H", "R"] - H_R, f_P)
H_R_positive = Region({"R": (1.0, math.inf)}).where(H_R)


def in_H_R(formula: sp.Expr) -> sp.Expr:
    return H_R_positive.simplify(formula.subs(f_P, f_P_from_H_R))


noise_H, noise_P = (in_H_R(general.cv2[state] / sigma2) for state in "HP")
rho = in_H_R(general.correlation["H", "P"])
pn.typeset({f_P: f_P_from_H_R, CV_H**2 / sigma2: noise_H, CV_P**2 / sigma2: noise_P}, rho=rho)

# %% [markdown]
# What the paper prints:

# %%
CLAIMS += [
    Equal(
        "(13) host noise",
        noise_H,
        (H_R**3 - 2 * H_R * (1 + H_R + H_R**2) * R + (2 + H_R * (2 + H_R * (2 + H_R))) * R**2)
        / (H_R * (R - 1) * R**2 * (1 - 2 * H_R + 3 * R + 2 * H_R * R)),
        H_R_positive,
    ),
    Equal(
        "(15) host noise is unbounded at both ends",
        [sp.limit(1 / noise_H, H_R, end) for end in (0, sp.oo)],
        [0, 0],
    ),
    Equal(
        "(16) host noise at R = 2",
        noise_H.subs(R, 2),
        (8 + H_R * (2 + H_R) ** 2) / (4 * H_R * (7 + 2 * H_R)),
        H_R_positive,
    ),
    Equal(
        "(17) correlation at R = 2",
        rho.subs(R, 2),
        (2 + H_R * (4 + H_R)) / (sp.sqrt(4 + H_R) * sp.sqrt(8 + H_R * (2 + H_R) ** 2)),
        H_R_positive,
    ),
]

# %% [markdown]
# ## Variation in risk
#
# The gamma-distributed risk is one such response. It ties $H_R$ to $CV$, so the results above
# apply once $H_R$ is known. The stability condition below is equivalent to $CV > 1$.

# %%
risk_H_R = risk.sensitivity["H", "R"]
pn.typeset(
    {
        "H_star": risk.equilibrium["H"],
        "P_star": risk.equilibrium["P"],
        "H_R": risk_H_R,
        "stable where": risk.stability,
    }
)

# %% [markdown]
# What the paper prints:

# %%
CLAIMS += [
    Equal(
        "(5) equilibrium with a variable risk",
        [risk.equilibrium["P"], risk.equilibrium["H"]],
        [(R ** (CV**2) - 1) / (c * CV**2), (R ** (CV**2) - 1) / (k * c * CV**2 * (R - 1))],
        risk.existence,
    ),
    SameRegion("stable where CV > 1", risk.stability, CV > 1, risk.existence),
    Equal(
        "(14) H_R with a variable risk",
        risk_H_R,
        CV**2 + CV**2 / (R ** (CV**2) - 1) - R / (R - 1),
        risk.existence,
    ),
    Equal(
        "(13) holds for that model",
        risk.cv2["H"],
        sigma2 * noise_H.subs(H_R, risk_H_R),
        risk.region,
    ),
]

# %% [markdown]
# Host noise diverges as $H_R \to 0$, at the edge of stability, and as $H_R \to \infty$, where the
# equilibrium responds ever more strongly to $R$. Between them it has one minimum, at the $CV$ where
#
# $$ \frac{\partial\, CV_H^2}{\partial H_R} = 0. $$


# %%
def least_host_noise(reproduction: int) -> tuple[sp.Float, sp.Float]:
    """H_R and CV at the minimum."""
    critical_points = sp.real_roots(sp.numer(sp.factor(noise_H.subs(R, reproduction).diff(H_R))))
    (minimum,) = (point.evalf(40) for point in critical_points if point > 0)
    equation = risk_H_R.subs(R, reproduction) - minimum
    return minimum, sp.nsolve(equation, CV, (1.01, 3), solver="anderson", prec=30)


optimal_H_R, optimal_CV = {}, {}
for eggs in (2, 5, 10):
    optimal_H_R[eggs], optimal_CV[eggs] = least_host_noise(eggs)
pn.typeset({f"CV at R = {eggs}": value.evalf(4) for eggs, value in optimal_CV.items()})

# %% [markdown]
# What the paper prints, where the discussion gives the optimum of $R = 5$ as that of $R = 2$:


# %%
def statistics(forms: pn.Forms) -> list[sp.Expr]:
    return [forms.cv2["H"], forms.cv2["P"], forms.correlation["H", "P"]]


CLAIMS += [
    Rounds("least host noise at R = 2: H_R", optimal_H_R[2], "1.51"),
    Rounds("least host noise at R = 2: CV", optimal_CV[2], "1.76"),
    Rounds("least host noise at R = 10: CV", optimal_CV[10], "1.51"),
    Erratum(
        Rounds("discussion: least host noise at CV = 1.56 for R = 2", optimal_CV[2], "1.56"),
        Rounds("that value belongs to R = 5", optimal_CV[5], "1.56"),
    ),
    Equal(
        "noise and correlation do not depend on k",
        [x.diff(k) for x in statistics(risk)],
        [0, 0, 0],
        risk.region,
    ),
]

# %% [markdown]
# ## The Type III response
#
# Here $f$ depends on both densities, and on $R_t$ through the larvae. The stability condition below
# is equivalent to $m > 1$. At $m = 1$ the Jacobian has the eigenvalues $e^{\pm i\theta}$, so small
# cycles persist with the period $2\pi/\theta$.

# %%
host, parasitoid = type_iii.equilibrium["H"], type_iii.equilibrium["P"]
feasible = type_iii.existence
neutral_jacobian = sp.simplify(type_iii.jacobian.subs(m, 1))
pn.typeset(
    {
        "H_star": host,
        "P_star": parasitoid,
        "stable where": type_iii.stability,
        "A at m = 1": neutral_jacobian,
    }
)

# %% [markdown]
# What the paper prints:

# %%
escape = type_iii.model.definitions["f"].subs(R_t, R)
escape_H, escape_P, escape_R = (
    R * host * escape.diff(x).subs({H: host, P: parasitoid}) for x in (H, P, R)
)
CLAIMS += [
    Equal(
        "(19) equilibrium with a Type III response",
        [host, parasitoid],
        [((R**m - 1) / (k * c * m * R**m * (R - 1))) ** (1 / (1 + m)), k * (R - 1) * host],
        feasible,
    ),
    SameRegion("stable where m > 1", type_iii.stability, m > 1, feasible),
    Equal("neutral at m = 1", neutral_jacobian.det(), 1, feasible),
    # The eigenvalues are exp(±i angle); a period of 2π/arctan(y) means that tan(angle) = y.
    Equal(
        "period at m = 1, as the tangent of 2π/period",
        sp.sqrt(4 - neutral_jacobian.trace() ** 2) / neutral_jacobian.trace(),
        sp.sqrt(R**2 - 1),
        feasible,
    ),
    Equal(
        "(20) the matrix A",
        type_iii.jacobian,
        [1 + escape_H, escape_P, k * (R - 1) - k * escape_H, -k * escape_P],
        feasible,
    ),
    Equal(
        "(21) the matrix B",
        type_iii.noise_loading,
        [host / R + escape_R, k * host * (1 - 1 / R) - k * escape_R],
        feasible,
    ),
]

# %% [markdown]
# The same Lyapunov equation gives noise and correlation in closed form for every $R$. They are
# long, so here they are at $R = 2$. Now $H_R$ is negative: more eggs mean fewer hosts but more
# parasitoids, and the two are almost uncorrelated within a year.

# %%
host_noise, parasitoid_noise, correlation = statistics(type_iii)
type_iii_H_R = type_iii.sensitivity["H", "R"]
pn.typeset(
    {
        H_R: type_iii_H_R.subs(R, 2),
        CV_H**2: host_noise.subs(R, 2),
        CV_P**2: parasitoid_noise.subs(R, 2),
    },
    rho=correlation.subs(R, 2),
)

# %% [markdown]
# As $m \to \infty$, for any $R$, host noise vanishes but parasitoid noise does not:


# %%
def large_m_limit(formula: sp.Expr) -> sp.Expr:
    """R^m outgrows every power of m, so its limit is taken first."""
    R_to_m = sp.Symbol("R_to_m", positive=True)
    rational = sp.together(formula.subs(R**m, R_to_m))
    return sp.limit(sp.limit(rational, R_to_m, sp.oo), m, sp.oo)


host_limit, parasitoid_limit = map(large_m_limit, (host_noise, parasitoid_noise))
pn.typeset({CV_H**2: host_limit, CV_P**2: sp.factor(parasitoid_limit)})

# %% [markdown]
# What the paper prints, where the two correlations it quotes do not follow from its own (23):


# %%
def at_R_2(formula: sp.Expr, exponent: int) -> sp.Expr:
    return formula.subs({R: 2, m: exponent, sigma2: 1})


CLAIMS += [
    Rounds("host noise at R = 2, m = 2", at_R_2(host_noise, 2), "0.32"),
    Rounds("host noise at R = 2, m = 3", at_R_2(host_noise, 3), "0.13"),
    Equal(
        "(22) H_R with a Type III response",
        type_iii_H_R,
        (m / (R**m - 1) - R / (R - 1)) / (1 + m),
        feasible,
    ),
    Holds("(22) H_R is negative", type_iii_H_R < 0, type_iii.region),
    Equal("(22) H_R as m grows", large_m_limit(type_iii_H_R), 0, feasible),
    Equal(
        "(23) correlation at R = 2",
        correlation.subs(R, 2),
        (2**m * m**2 - 2 * (-1 + 2**m) ** 2)
        / sp.sqrt(-2 + 2**m * (2 + m))
        / sp.sqrt(8 * (-1 + 2**m) ** 3 + m * (4 * (-1 + 2**m) ** 3 + (2 + 2**m * (-2 + m)) * m)),
        type_iii.region.given({R: 2}),
    ),
    Erratum(
        Rounds("correlation at m = 2", at_R_2(correlation, 2), "-0.01"),
        Rounds("(23) itself gives", at_R_2(correlation, 2), "-0.025482"),
    ),
    Erratum(
        Rounds("correlation at m = 3", at_R_2(correlation, 3), "-0.03"),
        Rounds("(23) itself gives", at_R_2(correlation, 3), "-0.050593"),
    ),
]

# %% [markdown]
# Two more errata: the paper has the parasitoid's noise vanish too, and its (27) omits $k$ from
# the parasitoid's equilibrium.

# %%
CLAIMS += [
    Equal("host noise falls to zero as m grows", host_limit, 0, feasible),
    Erratum(
        Equal("parasitoid noise falls to zero as m grows", parasitoid_limit, 0, feasible),
        Equal("its limit is", parasitoid_limit, sigma2 / (R - 1) ** 2, feasible),
    ),
    Equal(
        "Type III noise and correlation do not depend on k",
        [x.diff(k) for x in statistics(type_iii)],
        [0, 0, 0],
        type_iii.region,
    ),
    Erratum(
        Equal("(27) equilibrium for the simulations", parasitoid, (R - 1) * host, feasible),
        Equal("the factor k is missing", parasitoid / host, k * (R - 1), feasible),
    ),
]

# %% [markdown]
# ## The lognormal driver
#
# The simulations draw $R_t$ from a lognormal distribution, with $Z$ standard normal:
#
# $$ R_t = e^{x + yZ}. $$
#
# The paper's $x$ and $y$ must give it the mean $R$ and the variance $\sigma^2$.

# %%
z, log_mean, log_sd = sp.symbols("z x y", real=True)
normal_density = sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)
mean, second_moment = (
    sp.simplify(
        sp.integrate(sp.exp(n * (log_mean + log_sd * z)) * normal_density, (z, -sp.oo, sp.oo))
    )
    for n in (1, 2)
)
variance = second_moment - mean**2
pn.typeset({pn.E(R_t): mean, sp.Function("Var")(R_t): variance})

# %% [markdown]
# What the paper prints:

# %%
log_variance = sp.log(1 + sigma2 / R**2)
printed = {log_mean: sp.log(R) - log_variance / 2, log_sd: sp.sqrt(log_variance)}
CLAIMS += [
    Equal(
        "(26) lognormal parameters",
        [R, sigma2],
        [mean.subs(printed), variance.subs(printed)],
        feasible,
    )
]

# %% [markdown]
# ## Correlation across years
#
# The two mechanisms differ most in the cross-correlation
#
# $$ \rho(\tau) = \operatorname{Corr}(H_t, P_{t+\tau}). $$
#
# At the values of Fig. 3, $R = 2$ with $CV = 2$ or $m = 2$, it starts high and falls with a
# variable risk. With Type III it starts near zero and peaks a year later.

# %%
same_year, next_year = (
    risk.cross_correlation("H", "P", lag).subs({R: 2, CV: 2, sigma2: 1}) for lag in (0, 1)
)
type_iii_by_lag = [at_R_2(type_iii.cross_correlation("H", "P", lag), 2) for lag in range(4)]
pn.typeset(
    {f"variable risk, lag {lag}": x.evalf(3) for lag, x in enumerate((same_year, next_year))}
    | {f"Type III, lag {lag}": x.evalf(3) for lag, x in enumerate(type_iii_by_lag)}
)

# %% [markdown]
# The paper reports a rise from lag 0 to lag 1 with a variable risk. The correlation falls, both
# in theory and in a simulation at the figure's $\sigma^2 = 1$.


# %%
@functools.cache
def simulated_change() -> tuple[float, float]:
    """From lag 0 to lag 1; the two errors are added, which can only overstate that of the gap."""
    run = pn.simulate(risk.model, np.arange(200, 2200), paths=256, seed=1, parameters={"sigma2": 1})
    seen = pn.measure(run, lags=[0, 1]).sel(state="H", other="P")
    return np.diff(seen.cross_correlation).item(), seen.cross_correlation_error.sum().item()


change = (next_year - same_year).evalf(30)
CLAIMS += [
    Erratum(
        Holds(
            "Fig. 3: at CV = 2 the correlation rises from lag 0 to lag 1",
            sp.Gt(next_year, same_year, evaluate=False),
        ),
        Rounds("in theory it changes by", change, "-0.05"),
    ),
    Erratum(
        Simulated("Fig. 3: that rise, simulated at σ² = 1", simulated_change, (0, math.inf)),
        Simulated("it falls there too", simulated_change, (-math.inf, 0)),
    ),
    Holds(
        "Fig. 3: with Type III the correlation peaks at lag 1",
        sp.And(
            *(sp.Gt(type_iii_by_lag[1], type_iii_by_lag[lag], evaluate=False) for lag in (0, 2, 3))
        ),
    ),
]

# %% [markdown]
# ## Past the paper: the next order
#
# Larger noise shifts each mean away from the equilibrium by a term in $\sigma^2$. For the host,
#
# $$ \langle H \rangle = H^* (1 + s + \dots). $$

# %%
pn.typeset(s_risk=risk.mean_correction["H"], s_III=type_iii.mean_correction["H"])

# %% [markdown]
# Each squared coefficient of variation gains a term in $\sigma^4$, which depends on the skewness
# of $R_t$. The general `risk.cv2_correction` and `type_iii.cv2_correction` fill pages. At the
# figures' $R = 2$, $CV = 1.76$ and $\sigma^2 = 1$, the term takes $CV_H^2$ only part of the way to
# the simulated 0.72: such noise is beyond any expansion.

# %%
figure_1 = {R: sp.S(2), CV: sp.Float("1.76", 30), sigma2: sp.S.One}
leading, correction = (x["H"].xreplace(figure_1) for x in (risk.cv2, risk.cv2_correction))
pn.typeset(
    {"leading order": leading.evalf(3), "with the next term": (leading + correction).evalf(3)}
)

# %% [markdown]
# ## Generated code
#
# `EMIT` lists the formulas and models that become modules of `popnoise.generated`.


# %%
def evaluators(
    prefix: str, formulas: list[sp.Expr], arguments: list[str], region: Region
) -> list[pn.Evaluator]:
    names = "cv2_ratio_H", "cv2_ratio_P", "correlation"
    summaries = (
        "The host's CV² over the variance of its reproduction.",
        "The parasitoid's CV² over the variance of the host's reproduction.",
        "The correlation of host and parasitoid in the same year.",
    )
    rows = zip(names, summaries, formulas, strict=True)
    return [
        pn.Evaluator(prefix + name, summary, x.subs(sigma2, 1), arguments, region)
        for name, summary, x in rows
    ]


H_R_summary = "The log sensitivity of the host's equilibrium to R."
EMIT = [
    pn.Supplement(
        "host_parasitoid",
        "Host and parasitoid with the mean reproduction R. Functions of H_R hold for any escape "
        "response that depends on the parasitoid alone, risk_ ones for a gamma-distributed risk, "
        "and type_iii_ ones for an attack rate with the exponent m.",
        [
            *evaluators("", [noise_H, noise_P, rho], ["R", "H_R"], H_R_positive.where(R - 1)),
            *evaluators("risk_", statistics(risk), ["R", "CV"], risk.region),
            pn.Evaluator("risk_H_R", H_R_summary, risk_H_R, ["R", "CV"], risk.existence),
            *evaluators("type_iii_", statistics(type_iii), ["R", "m"], type_iii.region),
            pn.Evaluator("type_iii_H_R", H_R_summary, type_iii_H_R, ["R", "m"], feasible),
        ],
    ),
    *(pn.Supplement.of(forms.model) for forms in (random_search, risk, type_iii)),
]
