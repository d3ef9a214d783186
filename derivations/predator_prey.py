# %% [markdown]
# # Predator and prey in a fluctuating environment
#
# A. Singh, *Stochastic dynamics of consumer-resource interactions*, bioRxiv (2021); published as
# *Stochastic dynamics of predator-prey interactions*, PLoS ONE 16(8): e0255880. Equation numbers
# are the preprint's. Every result below comes from the model files; what the paper prints appears
# only in `CLAIMS`.

# %%
import sympy as sp

import popnoise as pn
from popnoise import E
from popnoise.claims import Claim, Equal, Erratum, Holds, Region, Rounds, SameRegion

PAPER = "Singh 2021, predator and prey"
h, p, r, c, f_h, f_p, sigma, T_h = sp.symbols("h p r c f_h f_p sigma T_h")
r_mean, gamma, gamma_r, r_hat, gamma_r_hat = sp.symbols("r_mean gamma gamma_r r_hat gamma_r_hat")

model = pn.load("predator_prey")
forms = pn.derive(model)
f = model.functions["f"]


def with_attack_rate(formula: str, **parameters: float) -> pn.Model:
    """The model with a formula for f, and more parameters."""
    sections = model.sections
    sections["parameters"] |= {name: {"value": x, "min": 0} for name, x in parameters.items()}
    return pn.Model(**{**sections, "functions": None, "define": {"f": formula}})


# %% [markdown]
# ## The classical model
#
# With a constant attack rate the Jacobian has no trace, so small cycles neither grow nor decay.

# %%
classical = pn.derive(with_attack_rate("c", c=1.0))
period = 2 * sp.pi / sp.sqrt(classical.jacobian.det())
CLAIMS: list[Claim] = [
    Equal(
        "(2) classical equilibrium",
        [classical.equilibrium["h"], classical.equilibrium["p"]],
        [gamma / c, r_mean / c],
        classical.existence,
    ),
    Equal("classical cycles are neutral", classical.jacobian.trace(), 0, classical.existence),
    Equal("their period", period, 2 * sp.pi / sp.sqrt(r_mean * gamma), classical.existence),
]

# %% [markdown]
# ## Equilibrium and stability for any attack rate
#
# Only the log sensitivities $f_h$ and $f_p$ of the attack rate at the equilibrium matter.

# %%
h_star, p_star = forms.equilibrium["h"], forms.equilibrium["p"]
anywhere, stable = forms.existence, forms.region
forms.jacobian, forms.stability

# %%
CLAIMS += [
    Equal(
        "(6) equilibrium",
        [forms.at_equilibrium("f"), p_star],
        [r_mean / p_star, r_mean * h_star / gamma],
        anywhere,
    ),
    Equal(
        "(7) Jacobian",
        forms.jacobian,
        [-r_mean * f_h, -f_p * gamma - gamma, r_mean * f_h + r_mean, gamma * f_p],
        anywhere,
    ),
    SameRegion(
        "(8) stability",
        forms.stability,
        (f_p < r_mean * f_h / gamma) & (1 + f_h + f_p > 0),
        anywhere,
    ),
    Holds("(9) least f_h for stability", f_h > -1 / (1 + r_mean / gamma), stable),
    Equal(
        "(10) boundary between node and focus",
        forms.discriminant / gamma**2,
        (f_p - r_mean * f_h / gamma) ** 2 - 4 * r_mean * (1 + f_h + f_p) / gamma,
        anywhere,
    ),
    Erratum(
        SameRegion(
            "stable range of f_p",
            forms.stability,
            (-1 - f_h < f_p) & (f_p < r_mean * f_h),
            anywhere,
        ),
        SameRegion(
            "the printed range needs γ = 1",
            forms.stability,
            (-1 - f_h < f_p) & (f_p < r_mean * f_h / gamma),
            anywhere,
        ),
    ),
    Erratum(
        Holds(
            "conclusion: stable with f_h < 0 and f_p > 0",
            forms.stability,
            anywhere.where(-f_h, f_p),
        ),
        Holds("every stable point with f_h < 0 has", f_p < 0, stable.where(-f_h)),
    ),
]

# %% [markdown]
# ## The cases
#
# Type II is never stable. Type III, here with $q = 1$, is stable while its response accelerates.
# The paper names no attack rate for its simulations; the power law is the natural one, since its
# sensitivities are the same at all densities.

# %%
cases = {name: pn.derive(name) for name in ("type_ii", "type_iii", "power_law")}
type_ii, type_iii, power_law = cases.values()
CLAIMS += [
    Holds("(4) Type II has f_h < 0", type_ii.sensitivity["f", "h"] < 0, type_ii.existence),
    SameRegion("Type II is never stable", type_ii.stability, False, type_ii.existence),
    SameRegion(
        "(5) Type III is stable where f_h > 0",
        type_iii.stability,
        type_iii.sensitivity["f", "h"] > 0,
        type_iii.existence,
    ),
    Equal(
        "the power law has the general noise",
        [power_law.cv2["h"], power_law.cv2["p"]],
        [forms.cv2["h"], forms.cv2["p"]],
        stable,
    ),
]

# %% [markdown]
# ## Moment equations
#
# The generator gives the equation of any moment. Those of $r$ close; that of $h$ does not.

# %%
open_moments = pn.moment_equations(model, order=2)
open_moments[h]

# %%
psi = sp.Function("psi")(r, h, p)
applied = pn.generator(model, psi)
plain = {x: sp.Symbol(name) for x, name in [
    (psi.diff(r, 2), "psi_rr"), (psi.diff(r), "psi_r"), (psi.diff(h), "psi_h"), (psi.diff(p), "psi_p"),
    (E(f * h * p), "mean_fhp"), (E(r * h), "mean_rh"), (E(r**2), "mean_rr"), (E(r), "mean_r"), (f, "f"),
]}  # fmt: skip
psi_rr, psi_r, psi_h, psi_p, mean_fhp, mean_rh, mean_rr, mean_r, attack = plain.values()


def printed_generator(deaths: sp.Expr) -> sp.Expr:
    return (
        psi_r * gamma_r * (r_mean - r)
        + psi_rr * sigma**2 / 2
        + psi_h * (r * h - attack * h * p)
        + psi_p * (attack * h * p - deaths)
    )


predator_drift = pn.generator(model, p).xreplace(plain)
CLAIMS += [
    Erratum(
        Equal("(12b) predator equation", predator_drift, attack * h * p - p, anywhere),
        Equal("predators die at the rate γp", predator_drift, attack * h * p - gamma * p, anywhere),
    ),
    Erratum(
        Equal("(13) generator", applied.xreplace(plain), printed_generator(p), anywhere),
        Equal(
            "predators die at the rate γp",
            applied.xreplace(plain),
            printed_generator(gamma * p),
            anywhere,
        ),
    ),
    Equal(
        "(15a) mean of r", open_moments[r].xreplace(plain), gamma_r * (r_mean - mean_r), anywhere
    ),
    Equal(
        "(15b) second moment of r",
        open_moments[r**2].xreplace(plain),
        2 * gamma_r * (r_mean * mean_r - mean_rr) + sigma**2,
        anywhere,
    ),
    Equal("(16a) stationary mean of r", sp.solve(open_moments[r], E(r)), r_mean, anywhere),
    Equal("(16b) variance of r", forms.covariance["r", "r"], sigma**2 / (2 * gamma_r), stable),
    Equal("(17) mean of h", open_moments[h].xreplace(plain), mean_rh - mean_fhp, anywhere),
    Erratum(
        Equal("(18) equilibrium with noise", p_star, r * h_star / gamma, anywhere),
        Equal("the mean of r is meant", p_star, r_mean * h_star / gamma, anywhere),
    ),
]

# %% [markdown]
# ## The linear noise approximation
#
# Linearising closes the equations, as $d\mu/dt = \hat a + A_\mu \mu$. The paper does not print
# $\hat a$ and $A_\mu$; here they are, in its order (20). Their steady state is the solution of
# the Lyapunov equation.

# %%
linear = forms.moment_system()
mu = [E(x) for x in (r, h, p, r**2, h**2, p**2, r * h, r * p, h * p)]
order = [linear.moments.index(moment) for moment in mu]
constant, matrix = linear.linear_system()
a_hat, A_mu = constant[order, :], matrix[order, order]
a_hat, A_mu


# %%
def lyapunov_moment(moment: sp.Expr) -> sp.Expr:
    names = [str(x) for x, power in moment.args[0].as_powers_dict().items() for _ in range(power)]
    means = sp.prod(forms.equilibrium[name] for name in names)
    return means + (forms.covariance[tuple(names)] if len(names) == 2 else 0)


# The linearised drifts give the linearised terms: rh is the sum of both and of the deaths.
prey, predator = (linear[x].replace(E, lambda inside: inside) for x in (h, p))
CLAIMS += [
    Equal(
        "(19a) linearised growth",
        prey + predator + gamma * p,
        r * h_star + r_mean * h - r_mean * h_star,
        anywhere,
    ),
    Equal(
        "(19b) linearised predation",
        predator + gamma * p,
        r_mean
        * h_star
        * (1 + (1 + f_h) * (h - h_star) / h_star + (1 + f_p) * (p - p_star) / p_star),
        anywhere,
    ),
    Equal(
        "(21) is at rest at the Lyapunov solution",
        A_mu * sp.Matrix([lyapunov_moment(moment) for moment in mu]),
        -a_hat,
        stable,
    ),
]

# %% [markdown]
# ## Noise and correlation
#
# With rates in units of the predator's death rate (24), four numbers remain.

# %%
scaled = {r_mean: r_hat * gamma, gamma_r: gamma_r_hat * gamma}
positive = (0.0, float("inf"))
unscaled = Region({"r_hat": positive, "gamma_r_hat": positive}).where(r_hat, gamma_r_hat)
margins = [(x.gts - x.lts).subs(scaled).subs(gamma, 1) for x in sp.ordered(forms.stability.args)]
region = unscaled.where(*margins)


def dimensionless(formula: sp.Expr) -> sp.Expr:
    formula = formula.subs(scaled)
    return region.where(gamma).simplify(formula)


ratio_h, ratio_p = (dimensionless(forms.cv2[x] / forms.cv2["r"]) for x in "hp")
rho = dimensionless(forms.correlation["h", "p"])
ratio_h, ratio_p, rho

# %%
denominator = (
    (1 + f_h + f_p)
    * (f_h * r_hat - f_p)
    * (gamma_r_hat * (gamma_r_hat - f_p) + (1 + f_h + gamma_r_hat * f_h + f_p) * r_hat)
)
numerator = (
    (gamma_r_hat - f_p) * f_p**2 + f_h * f_p**2 * r_hat + gamma_r_hat * (1 + f_h + f_p) * r_hat
)
CLAIMS += [
    Equal("(23a) prey noise", ratio_h, r_hat * numerator / denominator, region),
    Equal(
        "(23b) predator noise",
        ratio_p,
        r_hat * (1 + f_h) ** 2 * (gamma_r_hat - f_p + f_h * r_hat) / denominator,
        region,
    ),
    Equal(
        "(31) correlation",
        rho,
        -f_p * sp.sqrt(gamma_r_hat + f_h * r_hat - f_p) / sp.sqrt(numerator),
        region,
    ),
    Holds("the correlation has the sign of −f_p", rho / f_p < 0, region),
    Equal(
        "(32) sensitivities of the equilibrium",
        [forms.sensitivity["h", "r_mean"], forms.sensitivity["p", "r_mean"]],
        [-f_p / (1 + f_p + f_h), (1 + f_h) / (1 + f_p + f_h)],
        stable,
    ),
]

# %% [markdown]
# ## An attack rate that depends on the prey alone
#
# Noise falls as $f_h$ grows. The predator is the noisier of the two exactly where
# `predator_noisier` is positive: always for $\hat r < 1$, and else past one critical $f_h$.

# %%
prey_only = region.given({f_p: 0})
only_h, only_p = (sp.factor(ratio.subs(f_p, 0)) for ratio in (ratio_h, ratio_p))
predator_noisier = sp.factor(only_p - only_h)
crossing = sp.numer(predator_noisier)
lower = f_h * (gamma_r_hat**2 + r_hat + f_h * r_hat * (1 + gamma_r_hat))
CLAIMS += [
    Equal("(25a) prey noise at f_p = 0", only_h, gamma_r_hat * r_hat / lower, prey_only),
    Equal(
        "(25b) predator noise at f_p = 0",
        only_p,
        (1 + f_h) * (gamma_r_hat + f_h * r_hat) / lower,
        prey_only,
    ),
    Holds(
        "noise falls with f_h at f_p = 0",
        (only_h.diff(f_h) < 0) & (only_p.diff(f_h) < 0),
        prey_only,
    ),
    Equal("(26) prey noise as f_h grows", sp.limit(only_h, f_h, sp.oo), 0, unscaled),
    Equal(
        "(27) predator noise as f_h grows",
        sp.limit(only_p, f_h, sp.oo),
        1 / (1 + gamma_r_hat),
        unscaled,
    ),
    Equal(
        "(28) prey noise in a static environment", sp.limit(only_h, gamma_r_hat, 0), 0, prey_only
    ),
    Equal(
        "(29) predator noise in a static environment",
        sp.limit(only_p, gamma_r_hat, 0),
        1,
        prey_only,
    ),
    Holds("for r̂ < 1 the predator is noisier", predator_noisier > 0, prey_only.where(1 - r_hat)),
    Holds(
        "for r̂ > 1 the prey is noisier, up to one critical f_h",
        (crossing.subs(f_h, 0) < 0) & (crossing.diff(f_h) > 0) & (crossing.diff(f_h, 2) > 0),
        prey_only.where(r_hat - 1),
    ),
]

# %% [markdown]
# ## The quietest $f_p$
#
# At the values of Fig. 3, prey noise has one minimum between the edges of stability.

# %%
in_figure_3 = ratio_h.subs({f_h: sp.Rational(1, 2), r_hat: 2, gamma_r_hat: 1})
turns = sp.real_roots(sp.numer(sp.factor(in_figure_3.diff(f_p))))
(quietest,) = (x.evalf(30) for x in turns if -1.5 < x < 1)
CLAIMS += [Rounds("Fig. 3: f_p of least prey noise, recomputed", quietest, "-0.2788167")]

# %% [markdown]
# ## Past the paper: the next order
#
# Larger noise feels the curvature of the attack rate too, so this is for the power law. The means
# shift, relative to the equilibrium, by these multiples of $CV_r^2$:

# %%
shift_h, shift_p = (dimensionless(power_law.mean_correction[x] / forms.cv2["r"]) for x in "hp")
shift_h, shift_p

# %% [markdown]
# Each CV² gains a term in $\sigma^4$. The general formula fills pages; here is the predator's at
# the rates of Fig. 3 and $f_h = 1/2$.

# %%
predator_correction = power_law.cv2_correction["p"]
figure_3 = {r_mean: sp.S(2), gamma: sp.S.One, gamma_r: sp.S.One, f_h: sp.S.Half}
sp.factor(predator_correction.xreplace(figure_3))

# %% [markdown]
# ## What to emit

# %%
arguments = ["f_h", "f_p", "r_hat", "gamma_r_hat"]
discriminant = dimensionless(forms.discriminant / gamma**2)
EMIT = [
    pn.Supplement(
        "predator_prey",
        "Predator and prey with any attack rate, by its log sensitivities f_h and f_p. r_hat and "
        "gamma_r_hat are the prey's mean growth rate and its rate of decay, over the predator's "
        "death rate.",
        [
            pn.Evaluator(
                "cv2_ratio_h",
                "The prey's CV² over that of its growth rate.",
                ratio_h,
                arguments,
                region,
            ),
            pn.Evaluator(
                "cv2_ratio_p",
                "The predator's CV² over that of the growth rate.",
                ratio_p,
                arguments,
                region,
            ),
            *(
                pn.Evaluator(
                    f"mean_shift_{x}",
                    f"For a power law: the relative shift of the mean of {x}, over the CV² of r.",
                    shift,
                    arguments,
                    region,
                )
                for x, shift in (("h", shift_h), ("p", shift_p))
            ),
            pn.Evaluator(
                "correlation", "The correlation of prey and predator.", rho, arguments, region
            ),
            pn.Evaluator(
                "stable",
                "Whether the equilibrium is stable.",
                None,
                arguments[:3],
                Region().where(r_hat, *margins),
            ),
            pn.Evaluator(
                "discriminant",
                "Negative at a focus, positive at a node.",
                discriminant,
                arguments[:3],
            ),
        ],
    ),
    *(pn.Supplement.of(case.model) for case in cases.values()),
]
