"""Write a noisy population model once: derive its formulas, simulate it, check what papers print."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import PopnoiseError, PopnoiseWarning
from .version import __version__

if TYPE_CHECKING:
    from . import plots
    from .api.comparing import compare
    from .api.equilibria import bifurcations, equilibria
    from .api.extinction import extinction
    from .api.filtering import forecast, likelihood
    from .api.fitting import fit
    from .api.formulas import derive, generator, moment_equations, typeset
    from .api.generation import Supplement, generate
    from .api.measuring import measure
    from .api.seasons import cycles, fourier
    from .api.series import read_series, signatures
    from .api.simulation import simulate
    from .api.space import correlations, snapshots
    from .api.theory import analyze
    from .api.transients import moments
    from .api.verification import verify
    from .codegen.specification import Evaluator
    from .model.load import load
    from .model.model import Model
    from .symbolic.forms import Forms
    from .symbolic.moments.generator import E

# Where git makes no symbolic links, as on Windows, the linked folders are found in the checkout.
if Path(__file__).with_name("templates").is_file():
    __path__.append(str(Path(__file__).parents[2]))

# Imported on first use, so that a generated module loads no SymPy.
_HOMES = {
    "E": "symbolic.moments.generator",
    "Evaluator": "codegen.specification",
    "Forms": "symbolic.forms",
    "Model": "model.model",
    "Supplement": "api.generation",
    "analyze": "api.theory",
    "bifurcations": "api.equilibria",
    "compare": "api.comparing",
    "correlations": "api.space",
    "cycles": "api.seasons",
    "derive": "api.formulas",
    "equilibria": "api.equilibria",
    "extinction": "api.extinction",
    "fit": "api.fitting",
    "forecast": "api.filtering",
    "fourier": "api.seasons",
    "generate": "api.generation",
    "generator": "api.formulas",
    "likelihood": "api.filtering",
    "load": "model.load",
    "measure": "api.measuring",
    "moment_equations": "api.formulas",
    "moments": "api.transients",
    "read_series": "api.series",
    "signatures": "api.series",
    "simulate": "api.simulation",
    "snapshots": "api.space",
    "typeset": "api.formulas",
    "verify": "api.verification",
}
__all__ = [
    "E",
    "Evaluator",
    "Forms",
    "Model",
    "PopnoiseError",
    "PopnoiseWarning",
    "Supplement",
    "__version__",
    "analyze",
    "bifurcations",
    "compare",
    "correlations",
    "cycles",
    "derive",
    "equilibria",
    "extinction",
    "fit",
    "forecast",
    "fourier",
    "generate",
    "generator",
    "likelihood",
    "load",
    "measure",
    "moment_equations",
    "moments",
    "plots",
    "read_series",
    "signatures",
    "simulate",
    "snapshots",
    "typeset",
    "verify",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plots":
            return importlib.import_module(".plots", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'popnoise' has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
