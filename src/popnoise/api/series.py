"""`read_series` and `signatures`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from ..errors import PopnoiseError, quoted, warn
from ..files import FORMAT_VERSION, StrPath
from ..model.formulas.parser import normal_name
from ..model.values import numbers
from ..series.reading import Options, read
from ..statistics.observations import HAS_ROW, observations_of
from ..statistics.signatures import signatures_of
from ..version import __version__
from .calls import public_call


@public_call
def read_series(
    path: StrPath,
    *,
    time: str | int | Mapping[str, str | int] | None = None,
    columns: Mapping[str, str | int] | None = None,
    group: str | int | Sequence[str | int] | Mapping[Any, Any] | None = None,
    count: str | int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Counts from a CSV, TSV or .xlsx file: a variable for each species, on `time`.

    `columns` maps states to columns, or in the long form to species; `h` is the resource and `p`
    the consumer. It may be left out where the file calls them prey and predator, host and
    parasitoid, or resource and consumer. A column goes by its name, by A, B, C where it has none,
    or by its position from 0. `group={"plot": "A"}` picks rows; `group="plot"` keeps all plots, on
    a dimension `run`, as a list of columns does. The attribute `report` says what was taken for what.
    """
    if not isinstance(columns, Mapping | None):
        raise PopnoiseError(
            f'columns is {quoted(columns)}; write it as {{"h": "Hare", "p": "Lynx"}}'
        )
    if decimal not in (None, ".", ","):
        raise PopnoiseError(f'decimal is {quoted(decimal)}; give "." or ","')
    columns = {normal_name(str(state)): name for state, name in (columns or {}).items()}
    if taken := {"time", "run", "date", HAS_ROW} & set(columns):
        raise PopnoiseError(f"columns names a species {quoted(taken.pop())}; give it another name")
    try:
        path = Path(path)
    except TypeError:
        raise PopnoiseError("read_series takes the path of a file; save the table first") from None
    options = Options(time, columns, group, count, sheet, decimal, dayfirst, encoding)
    series, account = read(path, options)
    for message in account.warnings:
        warn(f"{path.name}: " + message)
    texts = {"report": "\n".join(account.facts), "warnings": "\n".join(account.warnings)}
    return series.assign_attrs(**texts, version=__version__, format_version=FORMAT_VERSION)


@public_call
def signatures(series: xr.Dataset, *, lags: ArrayLike | None = None) -> xr.Dataset:
    """`cv2`, `correlation` and `cross_correlation` of counts, as `analyze` gives them for a model.

    Each has a 95% `..._interval` that allows for autocorrelation. Same-time statistics use the
    times at which all species were counted; if there are hardly any, correlations come from
    linear interpolation, with a warning.
    """
    observations = observations_of(series)
    given_lags = None if lags is None else numbers(lags, "lags").ravel()
    found = signatures_of(observations, given_lags)
    if found.attrs["interpolated"]:
        warn(
            "the species were counted at different times, so their correlation comes from interpolation"
        )
    return found
