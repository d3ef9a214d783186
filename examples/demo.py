"""One model, from its file to formulas, generated code, a simulation and a plot."""

import importlib
import sys
from pathlib import Path

import numpy as np

import popnoise as pn
from popnoise import plots

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
model = pn.load(Path(__file__).with_name("logistic.toml"))
print(pn.derive(model), end="\n\n")

print("wrote", pn.generate(model, folder / "logistic.py"), end="\n\n")
sys.path.insert(0, str(folder))
logistic = importlib.import_module("logistic")

rates = np.array([0.25, 0.5, 1, 2, 4])
run = pn.simulate(model, np.linspace(0, 300, 601), paths=512, seed=1, parameters={"theta": rates})
seen = pn.measure(run.sel(time=slice(30, None)))
print("theta   CV² by formula   CV² simulated")
for theta in rates:
    point = seen.sel(state="N", theta=theta)
    print(
        f"{theta:5}   {logistic.cv2_N(theta=theta):14.3e}   {point.cv2:.3e} ± {point.cv2_error:.0e}"
    )

figure, (left, right) = plots.panels(1, 2)
plots.paths(run.sel(theta=0.5, time=slice(0, 40)), ["N"], ax=left)
theory = pn.analyze(model, parameters={"theta": np.linspace(0.2, 4.2, 200)})
plots.noise(theory, ["N", "r"], simulated=seen, ax=right)
left.set_title("Simulated paths")
right.set_title("Formula and simulation")
plots.save(figure, folder / "demo.png")
print("\nwrote", folder / "demo.png")
