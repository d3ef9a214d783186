"""Models from files and from the names of the bundled ones."""

from pathlib import Path

from ..errors import PopnoiseError, quoted, unknown
from ..files import StrPath, package_path, read_toml
from ..stages import stage
from .model import Model
from .scope import at


def bundled() -> dict[str, Path]:
    paths = sorted(package_path("derivations", "models").glob("*.toml"))
    return {path.stem: path for path in paths}


def _read_sbml(path: Path) -> Model:
    try:
        from .sbml import read_sbml
    except ImportError:
        raise PopnoiseError(
            f"{path}: reading SBML needs libSBML; pip install 'popnoise[sbml]'"
        ) from None
    return read_sbml(path)


def _read(path: Path) -> Model:
    if path.suffix.lower() in (".xml", ".sbml"):
        return _read_sbml(path)
    sections = {"name": path.stem, **read_toml(path)}
    with at(str(path)):
        return Model(**sections)


def load(source: StrPath | Model, *, relative_to: StrPath = ".") -> Model:
    """The model in a TOML or SBML file, or the bundled model of that name."""
    if isinstance(source, Model):
        return source
    try:
        path = Path(relative_to, source)
        exists = path.is_file()
    except (TypeError, OSError):
        raise PopnoiseError(f"{quoted(source)} is not a model, a path or a bundled name") from None
    if not exists and isinstance(source, str) and not path.suffix:
        if source not in bundled():
            remedy = "give the path of a file, or a name from `popnoise models`"
            raise PopnoiseError(unknown("model", source, bundled(), remedy))
        path = bundled()[source]
    with stage(f"reading {quoted(path.name)}"):
        return _read(path)
