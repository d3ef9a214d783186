# %% [markdown]
# # Predator and prey in a fluctuating environment
#
# A. Singh, *Stochastic dynamics of consumer-resource interactions*, bioRxiv (2021); published as
# *Stochastic dynamics of predator-prey interactions*, PLoS ONE 16(8): e0255880. Equation numbers
# are the preprint's. Every result below comes from the model files; what the paper prints appears
# only in `CLAIMS`.
#
# Predators attack prey at a rate that may depend on both densities, and the prey's growth rate is
# an Ornstein-Uhlenbeck process. How much of that noise reaches each population?
#
# $$
# \begin{aligned}
# \frac{dh}{dt} &= r h - f(h, p)\, h p \\
# \frac{dp}{dt} &= f(h, p)\, h p - \gamma p \\
# dr &= \gamma_r (r_\mathrm{mean} - r)\, dt + \sigma\, dW
# \end{aligned}
# $$
#
# - $h$, $p$: the densities of prey and predator, with the equilibrium $h^*$, $p^*$
# - $f(h, p)$: the attack rate
# - $\gamma$: the predator's death rate
# - $r$: the prey's growth rate, with the mean $r_\mathrm{mean}$ and the relaxation rate $\gamma_r$
# - $\sigma$: the strength of the noise, which comes from the Wiener process $W$

# %%
import sympy as sp

import popnoise as pn
from popnoise import E
from popnoise.claims import Claim, Equal, Erratum, Holds, Region, Rounds, SameRegion

PAPER = "Singh 2021, predator and prey"
h, p, r, c, t, f_h, f_p, sigma = sp.symbols("h p r c t f_h f_p sigma")
r_mean, gamma, gamma_r, r_hat, gamma_r_hat = sp.symbols("r_mean gamma gamma_r r_hat gamma_r_hat")

model = pn.load("predator_prey")
forms = pn.derive(model)
f = model.functions["f"]

# %% [markdown]
# ## The classical model
#
# A constant attack rate $f = c$ and a constant growth rate give Lotka and Volterra's model. Its
# Jacobian $J$ has zero trace, so small cycles neither grow nor decay, and their period is
#
# $$ T = \frac{2\pi}{\sqrt{\det J}}. $$


# %%
def with_attack_rate(formula: str, **parameters: float) -> pn.Model:
    """The model with a formula for f, and more parameters."""
    sections = model.sections
    sections["parameters"] |= {name: {"value": x, "min": 0} for name, x in parameters.items()}
    return pn.Model(**{**sections, "functions": None, "define": {"f": formula}})


classical = pn.derive(with_attack_rate("c", c=1.0))
period = 2 * sp.pi / sp.sqrt(classical.jacobian.det())
pn.typeset(
    h_star=classical.equilibrium["h"],
    p_star=classical.equilibrium["p"],
    J=classical.jacobian,
    T=period,
)

# %% [markdown]
# What the paper prints:

# %%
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
# With $f$ unspecified, $h^*$ has no closed form and stays a symbol. The attack rate enters the
# Jacobian only through its log sensitivities at the equilibrium,
#
# $$
# f_h = \frac{h}{f} \frac{\partial f}{\partial h}, \qquad
# f_p = \frac{p}{f} \frac{\partial f}{\partial p}.
# $$
#
# The equilibrium is stable where $\operatorname{tr} J < 0 < \det J$. It is a focus where the
# discriminant $\Delta = (\operatorname{tr} J)^2 - 4 \det J$ is negative, and otherwise a node.

# %%
h_star, p_star = forms.equilibrium["h"], forms.equilibrium["p"]
feasible, stable = forms.existence, forms.region
pn.typeset(
    {
        "p_star": p_star,
        "f_star": forms.at_equilibrium("f"),
        "J": forms.jacobian,
        "Delta": forms.discriminant,
        "stable where": forms.stability,
    }
)

# %% [markdown]
# What the paper prints:

# %%
CLAIMS += [
    Equal(
        "(6) equilibrium",
        [forms.at_equilibrium("f"), p_star],
        [r_mean / p_star, r_mean * h_star / gamma],
        feasible,
    ),
    Equal(
        "(7) Jacobian",
        forms.jacobian,
        [-r_mean * f_h, -f_p * gamma - gamma, r_mean * f_h + r_mean, gamma * f_p],
        feasible,
    ),
    SameRegion(
        "(8) stability",
        forms.stability,
        (f_p < r_mean * f_h / gamma) & (1 + f_h + f_p > 0),
        feasible,
    ),
    Holds("(9) least f_h for stability", f_h > -1 / (1 + r_mean / gamma), stable),
    Equal(
        "(10) boundary between node and focus",
        forms.discriminant / gamma**2,
        (f_p - r_mean * f_h / gamma) ** 2 - 4 * r_mean * (1 + f_h + f_p) / gamma,
        feasible,
    ),
]

# %% [markdown]
# The paper's conclusion has two errata. Its upper bound on $f_p$ lacks the division by $\gamma$,
# and it calls $f_h < 0$ with $f_p > 0$ stable, although the trace is positive there.

# %%
CLAIMS += [
    Erratum(
        SameRegion(
            "stable range of f_p",
            forms.stability,
            (-1 - f_h < f_p) & (f_p < r_mean * f_h),
            feasible,
        ),
        SameRegion(
            "the printed range needs γ = 1",
            forms.stability,
            (-1 - f_h < f_p) & (f_p < r_mean * f_h / gamma),
            feasible,
        ),
    ),
    Erratum(
        Holds(
            "conclusion: stable with f_h < 0 and f_p > 0",
            forms.stability,
            feasible.where(-f_h, f_p),
        ),
        Holds("every stable point with f_h < 0 has", f_p < 0, stable.where(-f_h)),
    ),
]

# %% [markdown]
# ## Three attack rates
#
# With a handling time $T_h$, and the paper's exponent $q$ set to 1, the attack rates of the
# Type II and Type III responses are
#
# $$
# f_\mathrm{II} = \frac{c}{1 + c T_h h}, \qquad f_\mathrm{III} = \frac{c h}{1 + c T_h h^2}.
# $$
#
# Neither depends on the predator, so stability needs $f_h > 0$: Type II is never stable, and
# Type III is stable where its attack rate still rises with the prey. The paper names no attack
# rate for its simulations. We take the power law $f \propto h^{f_h} p^{f_p}$, since its
# sensitivities are the same at all densities.

# %%
cases = {name: pn.derive(name) for name in ("type_ii", "type_iii", "power_law")}
type_ii, type_iii, power_law = cases.values()
pn.typeset(
    {
        "f_h_II": type_ii.sensitivity["f", "h"],
        "f_h_III": type_iii.sensitivity["f", "h"],
        "Type III is stable where": type_iii.stability,
    }
)

# %% [markdown]
# What the paper prints:

# %%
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
# The mean of any function $\psi(r, h, p)$ follows from the generator $L$ of the process:
#
# $$ \frac{d \langle \psi \rangle}{dt} = \langle L \psi \rangle. $$
#
# Subscripts on $\psi$ denote partial derivatives.

# %%
psi = sp.Function("psi")(r, h, p)
psi_r, psi_h, psi_p, psi_rr, attack = sp.symbols("psi_r psi_h psi_p psi_rr f")
as_symbols = {
    psi.diff(r): psi_r,
    psi.diff(h): psi_h,
    psi.diff(p): psi_p,
    psi.diff(r, 2): psi_rr,
    f: attack,
}
L_psi = pn.generator(model, psi).xreplace(as_symbols)
predator_drift = pn.generator(model, p).xreplace(as_symbols)
pn.typeset({sp.Function("L")(sp.Symbol("psi")): L_psi})

# %% [markdown]
# What the paper prints, where both (12b) and (13) drop $\gamma$ from the predator's deaths:


# %%
def printed_generator(deaths: sp.Expr) -> sp.Expr:
    return (
        psi_r * gamma_r * (r_mean - r)
        + psi_rr * sigma**2 / 2
        + psi_h * (r * h - attack * h * p)
        + psi_p * (attack * h * p - deaths)
    )


CLAIMS += [
    Erratum(
        Equal("(12b) predator equation", predator_drift, attack * h * p - p, feasible),
        Equal("predators die at the rate γp", predator_drift, attack * h * p - gamma * p, feasible),
    ),
    Erratum(
        Equal("(13) generator", L_psi, printed_generator(p), feasible),
        Equal("predators die at the rate γp", L_psi, printed_generator(gamma * p), feasible),
    ),
]

# %% [markdown]
# Taking $\psi = r$, $r^2$ and $h$ gives their moment equations. Those of $r$ are closed, and fix
# its stationary variance. That of $h$ needs higher moments.

# %%
open_moments = pn.moment_equations(model, order=2)
pn.typeset(
    {sp.Derivative(E(x), t): open_moments[x] for x in (r, r**2, h)}
    | {sp.Function("Var")(r): forms.covariance["r", "r"]}
)

# %% [markdown]
# What the paper prints, where (18) has the random $r$ in place of its mean:

# %%
mean_r, mean_rr, mean_rh, mean_fhp = sp.symbols("mean_r mean_rr mean_rh mean_fhp")
as_symbols |= {E(r): mean_r, E(r**2): mean_rr, E(r * h): mean_rh, E(f * h * p): mean_fhp}
CLAIMS += [
    Equal(
        "(15a) mean of r",
        open_moments[r].xreplace(as_symbols),
        gamma_r * (r_mean - mean_r),
        feasible,
    ),
    Equal(
        "(15b) second moment of r",
        open_moments[r**2].xreplace(as_symbols),
        2 * gamma_r * (r_mean * mean_r - mean_rr) + sigma**2,
        feasible,
    ),
    Equal("(16a) stationary mean of r", sp.solve(open_moments[r], E(r)), r_mean, feasible),
    Equal("(16b) variance of r", forms.covariance["r", "r"], sigma**2 / (2 * gamma_r), stable),
    Equal("(17) mean of h", open_moments[h].xreplace(as_symbols), mean_rh - mean_fhp, feasible),
    Erratum(
        Equal("(18) equilibrium with noise", p_star, r * h_star / gamma, feasible),
        Equal("the mean of r is meant", p_star, r_mean * h_star / gamma, feasible),
    ),
]

# %% [markdown]
# ## The linear noise approximation
#
# For small noise, the growth $rh$ and the predation $fhp$ can be linearised at the equilibrium.
# That closes the equations of the first and second moments $\mu$:
#
# $$ \frac{d\mu}{dt} = \hat a + A_\mu \mu. $$
#
# The paper does not print $\hat a$ and $A_\mu$; here they are, in its order (20).

# %%
linear = forms.moment_system()
mu = [E(x) for x in (r, h, p, r**2, h**2, p**2, r * h, r * p, h * p)]
order = [linear.moments.index(moment) for moment in mu]
constant, matrix = linear.linear_system()
a_hat, A_mu = constant[order, :], matrix[order, order]
pn.typeset(mu=sp.Matrix(mu).T, a_hat=a_hat.T, A_mu=A_mu)

# %% [markdown]
# The steady state of these equations must agree with the covariances from the Lyapunov equation.
# What the paper prints:


# %%
def lyapunov_moment(moment: sp.Expr) -> sp.Expr:
    names = [str(x) for x, power in moment.args[0].as_powers_dict().items() for _ in range(power)]
    means = sp.prod(forms.equilibrium[name] for name in names)
    return means + (forms.covariance[tuple(names)] if len(names) == 2 else 0)


# Predation is the predator's drift plus its deaths; growth is that plus the prey's drift.
linear_prey, linear_predator = (linear[x].replace(E, lambda inside: inside) for x in (h, p))
CLAIMS += [
    Equal(
        "(19a) linearised growth",
        linear_prey + linear_predator + gamma * p,
        r * h_star + r_mean * h - r_mean * h_star,
        feasible,
    ),
    Equal(
        "(19b) linearised predation",
        linear_predator + gamma * p,
        r_mean
        * h_star
        * (1 + (1 + f_h) * (h - h_star) / h_star + (1 + f_p) * (p - p_star) / p_star),
        feasible,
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
# Noise is measured by the squared coefficient of variation, $CV_x^2 = \mathrm{Var}(x) / {x^*}^2$.
# With rates in units of the predator's death rate (24),
#
# $$ \hat r = \frac{r_\mathrm{mean}}{\gamma}, \qquad \hat\gamma_r = \frac{\gamma_r}{\gamma}, $$
#
# each population's noise relative to that of $r$ depends on four numbers: these two, $f_h$ and
# $f_p$. So does the correlation $\rho$ of prey and predator.

# %%
scaled = {r_mean: r_hat * gamma, gamma_r: gamma_r_hat * gamma}
positive = (0.0, float("inf"))
positive_rates = Region({"r_hat": positive, "gamma_r_hat": positive}).where(r_hat, gamma_r_hat)
margins = [(x.gts - x.lts).subs(scaled).subs(gamma, 1) for x in sp.ordered(forms.stability.args)]
region = positive_rates.where(*margins)


def dimensionless(formula: sp.Expr) -> sp.Expr:
    formula = formula.subs(scaled)
    return region.where(gamma).simplify(formula)


ratio_h, ratio_p = (dimensionless(forms.cv2[x] / forms.cv2["r"]) for x in "hp")
rho = dimensionless(forms.correlation["h", "p"])
CV_h, CV_p, CV_r = sp.symbols("CV_h CV_p CV_r")
pn.typeset({CV_h**2 / CV_r**2: ratio_h, CV_p**2 / CV_r**2: ratio_p}, rho=rho)

# %% [markdown]
# What the paper prints:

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
]

# %% [markdown]
# The correlation has the sign of $-f_p$. The equilibrium shows why: a higher growth rate moves
# the two densities the same way or opposite ways, according to their log sensitivities
#
# $$ S_x = \frac{r_\mathrm{mean}}{x^*} \frac{dx^*}{dr_\mathrm{mean}}. $$

# %%
pn.typeset(S_h=forms.sensitivity["h", "r_mean"], S_p=forms.sensitivity["p", "r_mean"])

# %% [markdown]
# What the paper prints:

# %%
CLAIMS += [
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
# At $f_p = 0$, both populations' noise falls as $f_h$ grows. The predator is the noisier of the
# two where the difference below is positive: always for $\hat r < 1$, and otherwise past one
# critical $f_h$.

# %%
prey_dependent = region.given({f_p: 0})
prey_dependent_h, prey_dependent_p = (sp.factor(ratio.subs(f_p, 0)) for ratio in (ratio_h, ratio_p))
noise_difference = sp.factor(prey_dependent_p - prey_dependent_h)
pn.typeset(
    {
        CV_h**2 / CV_r**2: prey_dependent_h,
        CV_p**2 / CV_r**2: prey_dependent_p,
        (CV_p**2 - CV_h**2) / CV_r**2: noise_difference,
    }
)

# %% [markdown]
# What the paper prints, with the limits of large $f_h$ and of a static environment:

# %%
denominator_25 = f_h * (gamma_r_hat**2 + r_hat + f_h * r_hat * (1 + gamma_r_hat))
CLAIMS += [
    Equal(
        "(25a) prey noise at f_p = 0",
        prey_dependent_h,
        gamma_r_hat * r_hat / denominator_25,
        prey_dependent,
    ),
    Equal(
        "(25b) predator noise at f_p = 0",
        prey_dependent_p,
        (1 + f_h) * (gamma_r_hat + f_h * r_hat) / denominator_25,
        prey_dependent,
    ),
    Holds(
        "noise falls with f_h at f_p = 0",
        (prey_dependent_h.diff(f_h) < 0) & (prey_dependent_p.diff(f_h) < 0),
        prey_dependent,
    ),
    Equal(
        "(26) prey noise as f_h grows", sp.limit(prey_dependent_h, f_h, sp.oo), 0, positive_rates
    ),
    Equal(
        "(27) predator noise as f_h grows",
        sp.limit(prey_dependent_p, f_h, sp.oo),
        1 / (1 + gamma_r_hat),
        positive_rates,
    ),
    Equal(
        "(28) prey noise in a static environment",
        sp.limit(prey_dependent_h, gamma_r_hat, 0),
        0,
        prey_dependent,
    ),
    Equal(
        "(29) predator noise in a static environment",
        sp.limit(prey_dependent_p, gamma_r_hat, 0),
        1,
        prey_dependent,
    ),
]

# %% [markdown]
# What it says of the noisier population:

# %%
difference_numerator = sp.numer(noise_difference)
CLAIMS += [
    Holds(
        "for r̂ < 1 the predator is noisier", noise_difference > 0, prey_dependent.where(1 - r_hat)
    ),
    Holds(
        "for r̂ > 1 the prey is noisier, up to one critical f_h",
        (difference_numerator.subs(f_h, 0) < 0)
        & (difference_numerator.diff(f_h) > 0)
        & (difference_numerator.diff(f_h, 2) > 0),
        prey_dependent.where(r_hat - 1),
    ),
]

# %% [markdown]
# ## The $f_p$ of least prey noise
#
# Prey noise diverges at both ends of the stable range of $f_p$. At the values of Fig. 3,
# $f_h = 1/2$, $\hat r = 2$ and $\hat\gamma_r = 1$, it has one minimum between them.

# %%
in_figure_3 = ratio_h.subs({f_h: sp.Rational(1, 2), r_hat: 2, gamma_r_hat: 1})
critical_points = sp.real_roots(sp.numer(sp.factor(in_figure_3.diff(f_p))))
(optimal_f_p,) = (x.evalf(30) for x in critical_points if -1.5 < x < 1)
pn.typeset({CV_h**2 / CV_r**2: in_figure_3, "least at": sp.Eq(f_p, optimal_f_p.evalf(7))})

# %% [markdown]
# The minimum in the paper's figure, recomputed:

# %%
CLAIMS += [
    Rounds("Fig. 3: f_p of least prey noise, recomputed", optimal_f_p, "-0.2788167"),
]

# %% [markdown]
# ## Past the paper: the next order
#
# At the next order the curvature of the attack rate matters too, so this is for the power law.
# Noise shifts each mean away from the equilibrium:
#
# $$ \langle x \rangle = x^* \left(1 + s_x\, CV_r^2 + \dots\right). $$

# %%
shift_h, shift_p = (dimensionless(power_law.mean_correction[x] / forms.cv2["r"]) for x in "hp")
pn.typeset(s_h=shift_h, s_p=shift_p)

# %% [markdown]
# Each $CV^2$ gains a term in $\sigma^4$. The general formula fills pages; here is the predator's
# at the rates of Fig. 3 and $f_h = 1/2$.

# %%
predator_correction = power_law.cv2_correction["p"]
figure_3 = {r_mean: sp.S(2), gamma: sp.S.One, gamma_r: sp.S.One, f_h: sp.S.Half}
pn.typeset({"next term": sp.factor(predator_correction.xreplace(figure_3))})

# %% [markdown]
# ## Generated code
#
# `EMIT` lists the formulas and models that become modules of `popnoise.generated`.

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
