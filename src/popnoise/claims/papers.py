"""The bundled derivations, by name."""

import importlib
import pkgutil
from types import ModuleType

from ..files import package_path


def derivation_names() -> list[str]:
    modules = pkgutil.iter_modules([str(package_path("derivations"))])
    return sorted(x.name for x in modules if not (x.ispkg or x.name.startswith("_")))


def derivation(name: str) -> ModuleType:
    return importlib.import_module(f"popnoise.derivations.{name}")
