# %% [markdown]
# # Lotka and Volterra's model, as equations and as a Markov chain
#
# G. Mateos, *Predator-Prey Population Dynamics*, lecture slides, University of Rochester (2018).

# %%
import functools
import math

import numpy as np
import sympy as sp

import popnoise as pn
from popnoise import E
from popnoise.claims import Claim, Equal, Erratum, Rounds, Simulated

PAPER = "Mateos 2018, Lotka-Volterra chain"
X, Y, c1, c2, c3 = sp.symbols("X Y c1 c2 c3")
model = pn.load("lotka_volterra")
forms = pn.derive(model)
dX, dY = forms.rates.values()
dX, dY

# %% [markdown]
# ## The rate equations and what they conserve
#
# Along an orbit, $dY/dX$ is a function of $X$ times one of $Y$. Integrating each gives a quantity
# that never changes, so the start fixes one closed orbit.

# %%
factors = sp.separatevars(sp.factor(dY / dX), [X, Y], dict=True)
conserved = sp.integrate(sp.apart(factors["coeff"] * factors[X], X), X) - sp.integrate(
    sp.apart(1 / factors[Y], Y), Y
)
conserved

# %%
inside = forms.existence.where(X, Y)
CLAIMS: list[Claim] = [
    Equal(
        "the chain's rate equations are the LV equations",
        [dX, dY],
        [c1 * X - c2 * X * Y, c2 * X * Y - c3 * Y],
        inside,
    ),
    Equal(
        "a quantity is conserved, so the orbit is closed",
        conserved.diff(X) * dX + conserved.diff(Y) * dY,
        0,
        inside,
    ),
]

# %% [markdown]
# The prey are fewest where they stop falling, at $Y = c_1/c_2$, on the orbit through $(4, 10)$.

# %%
SLIDES = {"c1": 1, "c2": sp.Rational(1, 10), "c3": sp.Rational(1, 10)}
level = (conserved.subs(Y, forms.equilibrium["Y"]) - conserved.subs({X: 4, Y: 10})).subs(SLIDES)
fewest = sp.nsolve(level, X, (1e-3, 1), solver="bisect", prec=30)
CLAIMS += [
    Erratum(
        Rounds("the prey fall to 7/100", fewest, "0.07"),
        Rounds("the lowest value was cut off, not rounded", fewest, "0.07931"),
    )
]

# %% [markdown]
# ## The chain
#
# The mean of the chain does not follow the rate equations: it needs the covariance of $X$ and
# $Y$. Its cycles are irregular, and sooner or later a species is gone.

# %%
means = pn.moment_equations(model, order=1)
means[X], means[Y]


# %%
def mean_at_10(species: str) -> tuple[float, float]:
    counts = pn.simulate(model, [10], paths=20_000, seed=1)[species].values
    return counts.mean(), counts.std(ddof=1) / math.sqrt(counts.size)


def spread_of_orbits() -> tuple[float, float]:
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


product = sp.Symbol("mean_XY")
CLAIMS += [
    Equal(
        "the mean prey of the chain",
        means[X].subs(E(X * Y), product).subs(E(X), X),
        c1 * X - c2 * product,
        inside,
    ),
    Simulated("mean prey at t = 10, recomputed", functools.partial(mean_at_10, "X"), "91.6"),
    Simulated("mean predators at t = 10, recomputed", functools.partial(mean_at_10, "Y"), "77.0"),
    Simulated("the chain keeps to no single orbit", spread_of_orbits, (0, math.inf)),
    Simulated(
        "the chain ends in extinction: the share by t = 1000", extinct_by_1000, (0.95, math.inf)
    ),
]

# %%
EMIT = [
    pn.Supplement(model.name, "Prey and predators as a Markov chain of individuals.", [], model)
]
