# %% [markdown]
# # Lotka and Volterra's model, as equations and as a Markov chain
#
# G. Mateos, *Predator-Prey Population Dynamics*, lecture slides, University of Rochester (2018).
#
# Prey are born, predators turn prey into offspring, and predators die. These three reactions define
# a continuous-time Markov chain of individuals. How far do its rate equations describe it?
#
# $$
# \begin{aligned}
# X &\to 2X && \text{at the rate } c_1 X \\
# X + Y &\to 2Y && \text{at the rate } c_2 X Y \\
# Y &\to \varnothing && \text{at the rate } c_3 Y
# \end{aligned}
# $$
#
# - $X$, $Y$: the numbers of prey and predators
# - $c_1$, $c_2$, $c_3$: the rate constants of birth, predation and death

# %%
import functools
import math

import numpy as np
import sympy as sp

import popnoise as pn
from popnoise import E
from popnoise.claims import Claim, Equal, Erratum, Rounds, Simulated

PAPER = "Mateos 2018, Lotka-Volterra chain"
X, Y, c1, c2, c3, t = sp.symbols("X Y c1 c2 c3 t")
model = pn.load("lotka_volterra")
forms = pn.derive(model)

# %% [markdown]
# ## The rate equations and what they conserve
#
# Large populations can be treated as continuous. Summing each reaction's rate times the change it
# makes gives Lotka and Volterra's equations.

# %%
dX, dY = forms.rates.values()
pn.typeset({sp.Derivative(X, t): dX, sp.Derivative(Y, t): dY})

# %% [markdown]
# Along an orbit the variables separate, so a quantity $V$ never changes:
#
# $$ \frac{dY}{dX} = u(X)\, v(Y), \qquad V = \int u(X)\, dX - \int \frac{dY}{v(Y)}. $$
#
# The initial state fixes $V$, and with it one closed orbit.

# %%
factors = sp.separatevars(sp.factor(dY / dX), [X, Y], dict=True)
u, v = factors["coeff"] * factors[X], factors[Y]
conserved = sp.integrate(sp.apart(u, X), X) - sp.integrate(sp.apart(1 / v, Y), Y)
pn.typeset(V=conserved)

# %% [markdown]
# What the slides print:

# %%
positive_densities = forms.existence.where(X, Y)
CLAIMS: list[Claim] = [
    Equal(
        "the chain's rate equations are the LV equations",
        [dX, dY],
        [c1 * X - c2 * X * Y, c2 * X * Y - c3 * Y],
        positive_densities,
    ),
    Equal(
        "a quantity is conserved, so the orbit is closed",
        conserved.diff(X) * dX + conserved.diff(Y) * dY,
        0,
        positive_densities,
    ),
]

# %% [markdown]
# ## The lowest number of prey
#
# The prey are fewest where they stop falling, which is where $Y$ crosses its equilibrium $Y^*$.
# The slides' orbit has $c_1 = 1$ and $c_2 = c_3 = 1/10$, and passes through $(4, 10)$, so
#
# $$ V(X_\mathrm{min}, Y^*) = V(4, 10). $$
#
# The answer is far below one individual: the rate equations miss an extinction.

# %%
SLIDES = {"c1": 1, "c2": sp.Rational(1, 10), "c3": sp.Rational(1, 10)}
on_orbit = conserved.subs(Y, forms.equilibrium["Y"]) - conserved.subs({X: 4, Y: 10})
minimum_prey = sp.nsolve(on_orbit.subs(SLIDES), X, (1e-3, 1), solver="bisect", prec=30)
pn.typeset(Y_star=forms.equilibrium["Y"], X_min=minimum_prey.evalf(4))

# %% [markdown]
# What the slides print, where the minimum is truncated rather than rounded:

# %%
CLAIMS += [
    Erratum(
        Rounds("the prey fall to 7/100", minimum_prey, "0.07"),
        Rounds("the lowest value was cut off, not rounded", minimum_prey, "0.07931"),
    ),
]

# %% [markdown]
# ## The means of the chain
#
# The means do not follow the rate equations, because predation depends on the covariance:
#
# $$ \langle XY \rangle = \langle X \rangle \langle Y \rangle + \operatorname{Cov}(X, Y). $$

# %%
means = pn.moment_equations(model, order=1)
pn.typeset({sp.Derivative(E(x), t): means[x] for x in (X, Y)})

# %% [markdown]
# The equation of the mean prey, as a claim:

# %%
mean_XY = sp.Symbol("mean_XY")
CLAIMS += [
    Equal(
        "the mean prey of the chain",
        means[X].subs(E(X * Y), mean_XY).subs(E(X), X),
        c1 * X - c2 * mean_XY,
        positive_densities,
    ),
]

# %% [markdown]
# ## Simulating the chain
#
# The moment equations do not close, so the rest is simulated, from $X = 50$ and $Y = 100$ with
# $c_1 = 1$, $c_2 = 0.005$ and $c_3 = 0.6$. Chance moves the chain from orbit to orbit, so the
# variance of $V$ grows from zero, and sooner or later a species dies out. Each function returns an
# estimate and its standard error, and runs only when its claim is verified.


# %%
def mean_at_10(species: str) -> tuple[float, float]:
    counts = pn.simulate(model, [10], paths=20_000, seed=1)[species].values
    return counts.mean(), counts.std(ddof=1) / math.sqrt(counts.size)


def variance_of_conserved() -> tuple[float, float]:
    """The variance of the conserved quantity at t = 5, which one fixed orbit would keep at 0."""
    run = pn.simulate(model, [5], paths=2000, seed=1)
    levels = sp.lambdify((X, Y), conserved.subs(dict(model.parameters)))(
        run["X"].values, run["Y"].values
    )
    squares = (levels - levels.mean()) ** 2
    return squares.mean(), squares.std(ddof=1) / math.sqrt(squares.size)


def extinct_by_1000() -> tuple[float, float]:
    result = pn.extinction(model, 1000, paths=1000, seed=1)
    return float(result["probability"]), float(np.diff(result["probability_interval"])[0] / 4)


# %% [markdown]
# The slides' simulations, recomputed:

# %%
CLAIMS += [
    Simulated("mean prey at t = 10, recomputed", functools.partial(mean_at_10, "X"), "91.6"),
    Simulated("mean predators at t = 10, recomputed", functools.partial(mean_at_10, "Y"), "77.0"),
    Simulated("the chain keeps to no single orbit", variance_of_conserved, (0, math.inf)),
    Simulated(
        "the chain ends in extinction: the share by t = 1000", extinct_by_1000, (0.95, math.inf)
    ),
]

# %% [markdown]
# ## Generated code
#
# `EMIT` makes the model a module of `popnoise.generated`.

# %%
EMIT = [
    pn.Supplement(model.name, "Prey and predators as a Markov chain of individuals.", [], model)
]
