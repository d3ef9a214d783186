# %% [markdown]
# # Host and parasitoid with random reproduction
#
# A. Singh, *Stochasticity in host-parasitoid models informs mechanisms regulating population
# dynamics*, Scientific Reports 11: 16749 (2021). Every result below comes from the model files;
# what the paper prints appears only in `CLAIMS`.

# %%
import functools
import math

import numpy as np
import sympy as sp

import popnoise as pn
from popnoise.claims import Claim, Equal, Erratum, Holds, Region, Rounds, SameRegion, Simulated

PAPER = "Singh 2021, host and parasitoid"
H, P, R, R_t, k, c, CV, m, sigma2, H_R = sp.symbols("H P R R_t k c CV m sigma2 H_R")
random_search, risk, type_iii = map(
    pn.derive, ("nicholson_bailey", "variable_risk", "type_iii_parasitoid")
)

# %% [markdown]
# ## Random search
#
# The determinant of the Jacobian exceeds 1 for every $R > 1$: the cycles grow.

# %%
CLAIMS: list[Claim] = [
    Holds(
        "(2) Nicholson-Bailey is unstable",
        random_search.jacobian.det() > 1,
        random_search.existence,
    )
]

# %% [markdown]
# ## Two escape responses
#
# With a gamma-distributed risk $x$, the share that escapes is the mean of $e^{-xP}$. With an
# attack rate $cL^m$, the larvae $L$ decline through a season of length 1 as $dL/ds = -cL^m P L$.

# %%
x, shape, scale, load, power, start, end = sp.symbols(
    "x shape scale load power start end", positive=True
)
density = x ** (shape - 1) * sp.exp(-x / scale) / (sp.gamma(shape) * scale**shape)
escape_risk = sp.simplify(sp.integrate(density * sp.exp(-x * load), (x, 0, sp.oo)))
escape_risk = escape_risk.subs({shape: 1 / CV**2, scale: c * CV**2, load: P})

elapsed = sp.integrate(1 / (load * x ** (power + 1)), (x, end, start))
(survivors,) = sp.solve(sp.simplify(elapsed) - 1, end)
escape_type_iii = (survivors / start).subs({load: c * P, power: m, start: R_t * H})
escape_risk, escape_type_iii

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
# Leave $f(P)$ unspecified. Its log sensitivity $f_P$ and $R$ then fix everything, and $f_P$ can
# be traded for $H_R$, the log sensitivity of the host's equilibrium to $R$.

# %%
sections = random_search.model.sections
general = pn.derive(pn.Model(**{**sections, "define": None, "functions": {"f": ["P"]}}))
f_P, H_star, P_star = sp.Symbol("f_P"), general.equilibrium["H"], general.equilibrium["P"]
(traded,) = sp.solve(general.sensitivity["H", "R"] - H_R, f_P)
by_H_R = Region({"R": (1.0, math.inf)}).where(H_R)


def in_H_R(formula: sp.Expr) -> sp.Expr:
    formula = formula.subs(f_P, traded)
    return by_H_R.simplify(formula)


noise_H, noise_P = (in_H_R(general.cv2[state] / sigma2) for state in "HP")
rho = in_H_R(general.correlation["H", "P"])
noise_H, noise_P, rho

# %%
slope = f_P * general.at_equilibrium("f") / P_star  # df/dP
A, B = general.jacobian, general.noise_loading
C = sp.Matrix(2, 2, lambda i, j: general.covariance["HP"[i], "HP"[j]])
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
        [1, R * H_star * slope, k * (R - 1), -k * R * H_star * slope],
        general.existence,
    ),
    Equal("(10) the matrix B", B, [H_star / R, k * H_star * (1 - 1 / R)], general.existence),
    Equal("(12) the Lyapunov equation", C, A * C * A.T + B * B.T * sigma2, general.region),
    Equal(
        "(13) host noise",
        noise_H,
        (H_R**3 - 2 * H_R * (1 + H_R + H_R**2) * R + (2 + H_R * (2 + H_R * (2 + H_R))) * R**2)
        / (H_R * (R - 1) * R**2 * (1 - 2 * H_R + 3 * R + 2 * H_R * R)),
        by_H_R,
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
        by_H_R,
    ),
    Equal(
        "(17) correlation at R = 2",
        rho.subs(R, 2),
        (2 + H_R * (4 + H_R)) / (sp.sqrt(4 + H_R) * sp.sqrt(8 + H_R * (2 + H_R) ** 2)),
        by_H_R,
    ),
]

# %% [markdown]
# ## Variation in risk
#
# The gamma distribution ties $H_R$ to $CV$. Host noise is least at one $H_R$, so at one $CV$.

# %%
sensitivity = risk.sensitivity["H", "R"]


def quietest(reproduction: int) -> tuple[sp.Float, sp.Float]:
    """H_R and CV at the least host noise."""
    turns = sp.real_roots(sp.numer(sp.factor(noise_H.subs(R, reproduction).diff(H_R))))
    (best,) = (turn.evalf(40) for turn in turns if turn > 0)
    return best, sp.nsolve(
        sensitivity.subs(R, reproduction) - best, CV, (1.01, 3), solver="anderson", prec=30
    )


def statistics(forms: pn.Forms) -> list[sp.Expr]:
    return [forms.cv2["H"], forms.cv2["P"], forms.correlation["H", "P"]]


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
        sensitivity,
        CV**2 + CV**2 / (R ** (CV**2) - 1) - R / (R - 1),
        risk.existence,
    ),
    Equal(
        "(13) holds for that model",
        risk.cv2["H"],
        sigma2 * noise_H.subs(H_R, sensitivity),
        risk.region,
    ),
    Rounds("least host noise at R = 2: H_R", quietest(2)[0], "1.51"),
    Rounds("least host noise at R = 2: CV", quietest(2)[1], "1.76"),
    Rounds("least host noise at R = 10: CV", quietest(10)[1], "1.51"),
    Erratum(
        Rounds("discussion: least host noise at CV = 1.56 for R = 2", quietest(2)[1], "1.56"),
        Rounds("that value belongs to R = 5", quietest(5)[1], "1.56"),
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
# The algebra treats $R^m$ as one symbol, so noise and correlation have closed forms for every $R$.

# %%
host, parasitoid = type_iii.equilibrium["H"], type_iii.equilibrium["P"]
host_noise, parasitoid_noise, correlation = statistics(type_iii)
anywhere = type_iii.existence
at_one = sp.simplify(type_iii.jacobian.subs(m, 1))
parasitoid_noise

# %%
escape = type_iii.model.definitions["f"].subs(R_t, R)
by_H, by_P, by_R = (R * host * escape.diff(x).subs({H: host, P: parasitoid}) for x in (H, P, R))
host_response = type_iii.sensitivity["H", "R"]


def at_R_2(formula: sp.Expr, exponent: int) -> sp.Expr:
    return formula.subs({R: 2, m: exponent, sigma2: 1})


def as_m_grows(formula: sp.Expr) -> sp.Expr:
    """R^m outgrows every power of m, so its limit is taken first."""
    step = sp.Symbol("step", positive=True)
    rational = sp.together(formula.subs(R**m, step))
    return sp.limit(sp.limit(rational, step, sp.oo), m, sp.oo)


CLAIMS += [
    Equal(
        "(19) equilibrium with a Type III response",
        [host, parasitoid],
        [((R**m - 1) / (k * c * m * R**m * (R - 1))) ** (1 / (1 + m)), k * (R - 1) * host],
        anywhere,
    ),
    SameRegion("stable where m > 1", type_iii.stability, m > 1, anywhere),
    Equal("neutral at m = 1", at_one.det(), 1, anywhere),
    # The eigenvalues are exp(±i angle); a period of 2π/arctan(y) means that tan(angle) = y.
    Equal(
        "period at m = 1, as the tangent of 2π/period",
        sp.sqrt(4 - at_one.trace() ** 2) / at_one.trace(),
        sp.sqrt(R**2 - 1),
        anywhere,
    ),
    Equal(
        "(20) the matrix A",
        type_iii.jacobian,
        [1 + by_H, by_P, k * (R - 1) - k * by_H, -k * by_P],
        anywhere,
    ),
    Equal(
        "(21) the matrix B",
        type_iii.noise_loading,
        [host / R + by_R, k * host * (1 - 1 / R) - k * by_R],
        anywhere,
    ),
    Rounds("host noise at R = 2, m = 2", at_R_2(host_noise, 2), "0.32"),
    Rounds("host noise at R = 2, m = 3", at_R_2(host_noise, 3), "0.13"),
    Equal(
        "(22) H_R with a Type III response",
        host_response,
        (m / (R**m - 1) - R / (R - 1)) / (1 + m),
        anywhere,
    ),
    Holds("(22) H_R is negative", host_response < 0, type_iii.region),
    Equal("(22) H_R as m grows", as_m_grows(host_response), 0, anywhere),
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
    Equal("host noise falls to zero as m grows", as_m_grows(host_noise), 0, anywhere),
    Erratum(
        Equal(
            "parasitoid noise falls to zero as m grows", as_m_grows(parasitoid_noise), 0, anywhere
        ),
        Equal("its limit is", as_m_grows(parasitoid_noise), sigma2 / (R - 1) ** 2, anywhere),
    ),
    Equal(
        "Type III noise and correlation do not depend on k",
        [x.diff(k) for x in statistics(type_iii)],
        [0, 0, 0],
        type_iii.region,
    ),
    Erratum(
        Equal("(27) equilibrium for the simulations", parasitoid, (R - 1) * host, anywhere),
        Equal("the factor k is missing", parasitoid / host, k * (R - 1), anywhere),
    ),
]

# %% [markdown]
# ## The lognormal driver
#
# $e^{x + yZ}$ has the moments $e^{nx + n^2y^2/2}$, so the paper's $x$ and $y$ must give it the
# mean $R$ and the variance $\sigma_R^2$.

# %%
z, centre, width = sp.symbols("z centre width", real=True)
gauss = sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)
first, second = (
    sp.simplify(sp.integrate(sp.exp(n * (centre + width * z)) * gauss, (z, -sp.oo, sp.oo)))
    for n in (1, 2)
)
spread = sp.log(1 + sigma2 / R**2)
printed = {centre: sp.log(R) - spread / 2, width: sp.sqrt(spread)}
CLAIMS += [
    Equal(
        "(26) lognormal parameters",
        [R, sigma2],
        [first.subs(printed), (second - first**2).subs(printed)],
        anywhere,
    )
]

# %% [markdown]
# ## Correlation across years
#
# With a variable risk at $CV = 2$, the correlation of $H_t$ with $P_{t+1}$ is below that with
# $P_t$, in theory and at the noise of the paper's figure. With Type III it jumps up.

# %%
same_year, next_year = (
    risk.cross_correlation("H", "P", lag).subs({R: 2, CV: 2, sigma2: 1}) for lag in (0, 1)
)
jump = [at_R_2(type_iii.cross_correlation("H", "P", lag), 2) for lag in range(4)]
[value.evalf(4) for value in (same_year, next_year, *jump)]


# %%
@functools.cache
def simulated_rise() -> tuple[float, float]:
    """From lag 0 to lag 1; the two errors are added, which can only overstate that of the gap."""
    run = pn.simulate(risk.model, np.arange(200, 2200), paths=256, seed=1, parameters={"sigma2": 1})
    seen = pn.measure(run, lags=[0, 1]).sel(state="H", other="P")
    return np.diff(seen.cross_correlation).item(), seen.cross_correlation_error.sum().item()


rise = (next_year - same_year).evalf(30)
CLAIMS += [
    Erratum(
        Holds(
            "Fig. 3: at CV = 2 the correlation rises from lag 0 to lag 1",
            sp.Gt(next_year, same_year, evaluate=False),
        ),
        Rounds("in theory it changes by", rise, "-0.05"),
    ),
    Erratum(
        Simulated("Fig. 3: that rise, simulated at σ² = 1", simulated_rise, (0, math.inf)),
        Simulated("it falls there too", simulated_rise, (-math.inf, 0)),
    ),
    Holds(
        "Fig. 3: with Type III the correlation peaks at lag 1",
        sp.And(*(sp.Gt(jump[1], jump[lag], evaluate=False) for lag in (0, 2, 3))),
    ),
]

# %% [markdown]
# ## Past the paper: the next order
#
# Larger noise shifts the means by a term in $\sigma_R^2$, and each CV² gains a term in
# $\sigma_R^4$, which feels the skewness of $R_t$. The shifts, relative to the equilibrium:

# %%
host_shifts = risk.mean_correction["H"], type_iii.mean_correction["H"]
host_shifts

# %% [markdown]
# The general `risk.cv2_correction` and `type_iii.cv2_correction` fill pages. At the figures'
# $R = 2$, $CV = 1.76$ and $\sigma_R^2 = 1$, the term takes the host's CV² from 0.44 only part of the
# way to the simulated 0.72: such noise is beyond any expansion.

# %%
host_correction = risk.cv2_correction["H"]
(risk.cv2["H"] + host_correction).xreplace({R: sp.S(2), CV: sp.Float("1.76", 30), sigma2: sp.S.One})

# %% [markdown]
# ## What to emit


# %%
def family(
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


response = "The log sensitivity of the host's equilibrium to R."
EMIT = [
    pn.Supplement(
        "host_parasitoid",
        "Host and parasitoid with the mean reproduction R. Functions of H_R hold for any escape "
        "response that depends on the parasitoid alone, risk_ ones for a gamma-distributed risk, "
        "and type_iii_ ones for an attack rate with the exponent m.",
        [
            *family("", [noise_H, noise_P, rho], ["R", "H_R"], by_H_R.where(R - 1)),
            *family("risk_", statistics(risk), ["R", "CV"], risk.region),
            pn.Evaluator("risk_H_R", response, sensitivity, ["R", "CV"], risk.existence),
            *family("type_iii_", statistics(type_iii), ["R", "m"], type_iii.region),
            pn.Evaluator("type_iii_H_R", response, host_response, ["R", "m"], anywhere),
        ],
    ),
    *(pn.Supplement.of(forms.model) for forms in (random_search, risk, type_iii)),
]
