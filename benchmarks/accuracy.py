"""The error in CV² of each approximation, against a long simulation, as rows of a Markdown table.

Run with `python -m benchmarks.accuracy`.
"""

import warnings

import numpy as np

import popnoise as pn

METHODS = ("lna", "next_order", "normal", "lognormal", "gamma")
PAIRING = pn.Model(
    name="pairing",
    parameters={"b": 1},
    initial={"A": 5},
    reactions={"supply": "-> A @ b", "pairing": "2 A -> @ A*(A - 1)"},
)
CASES = [
    ("power_law", "p", "sigma", [0.2, 0.6, 1.2]),
    ("type_iii", "p", "sigma", [0.2, 0.6, 1.2]),
    ("variable_risk", "H", "sigma2", [0.01, 0.1, 1]),
    ("type_iii_parasitoid", "H", "sigma2", [0.01, 0.1]),
    (PAIRING, "A", "b", [200, 8]),
]


def main() -> None:
    for model, state, parameter, values in CASES:
        for value in values:
            with warnings.catch_warnings(record=True, action="always") as caught:
                pn.analyze(model, parameters={parameter: value})
            with warnings.catch_warnings(action="ignore"):
                result = pn.compare(model, parameters={parameter: value}, paths=8192, seed=1).sel(
                    state=state
                )
            cv2 = result["cv2"].to_series()
            errors = (cv2 / cv2["simulation"] - 1).map(
                lambda x: "fails" if np.isnan(x) else f"{x:+.1%}"
            )
            half = np.ptp(result["cv2_interval"].values) / 2 / cv2["simulation"]
            cells = [
                f"`{pn.load(model).name}`, {state}",
                f"{parameter} = {value}",
                f"{cv2['simulation']:.3g} ± {half:.1%}",
                *(errors.get(method, "") for method in METHODS),
                "yes" if caught else "no",
            ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
