"""Generated evaluators against lambdify, and `analyze` against a loop over SciPy."""

import numpy as np
import sympy as sp
from scipy import linalg, optimize

import popnoise as pn
from popnoise.derivations import predator_prey as derivation
from popnoise.generated import predator_prey

from .timing import race

POINTS, SWEPT, LOOPED = 10**6, 10**5, 5000


def scipy_loop(handling_times: np.ndarray) -> float:
    """The Type III model with a Jacobian written by hand, each root starting from the last."""
    state, total = np.array([1.0, 2.0]), 0.0
    for T in handling_times:

        def per_capita(x: np.ndarray, T: float = T) -> list[float]:
            f = x[0] / (1 + T * x[0] ** 2)
            return [2 - f * x[1], f * x[0] - 1]

        h, p = state = optimize.fsolve(per_capita, state)
        eaten, slope = h**2 / (1 + T * h**2), 2 * h / (1 + T * h**2) ** 2
        a = np.array([[2 - slope * p, -eaten, h], [slope * p, eaten - 1, 0], [0, 0, -1]])
        if linalg.eigvals(a).real.max() < 0:
            total += linalg.solve_continuous_lyapunov(a, np.diag([0, 0, -0.04]))[0, 0] / h**2
    return total / len(handling_times)


def main() -> None:
    random = np.random.default_rng(1)
    columns = [
        random.uniform(*limits, POINTS) for limits in ((0.2, 2), (-1, 0), (0.5, 3), (0.5, 3))
    ]
    lambdified = sp.lambdify(sp.symbols(derivation.arguments), derivation.ratio_h, cse=True)
    rivals = {
        "popnoise": lambda: predator_prey.cv2_ratio_h(*columns)[0],
        "lambdify(cse=True)": lambda: lambdified(*columns)[0],
    }
    race(f"Evaluator of (23a), {POINTS} points", "point", POINTS, rivals, 30)

    model, swept = pn.load("type_iii"), {"T_h": np.linspace(0.01, 0.4, SWEPT)}
    rivals = {
        "popnoise": lambda: pn.analyze(model, parameters=swept)["cv2"].values[:, 0].mean(),
        "SciPy loop": lambda: scipy_loop(np.linspace(0.01, 0.4, LOOPED)),
    }
    counts = {"popnoise": SWEPT, "SciPy loop": LOOPED}
    race(f"analyze, Type III, {SWEPT} points (the loop: {LOOPED})", "point", counts, rivals)
