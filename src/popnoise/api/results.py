"""Arrays as labelled Datasets that record how they were made."""

import json
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import xarray as xr

from ..errors import PopnoiseError
from ..files import FORMAT_VERSION
from ..model.model import Model
from ..model.values import Values
from ..numeric.grid import Array
from ..version import __version__

Labelled = Mapping[str, tuple[Sequence[str], Array]]


def require_free(names: Sequence[str], taken: Sequence[str], what: str) -> None:
    """Refuse a name of the user's that the result needs for a part of its own."""
    for name in names:
        if name in taken:
            raise PopnoiseError(
                f"the {what} '{name}' has the name of a part of the result; rename it"
            )


def dataset(
    model: Model,
    values: Values,
    variables: Labelled,
    axes: Mapping[str, Any],
    notes: Labelled = MappingProxyType({}),
    **attributes: Any,
) -> xr.Dataset:
    """Each array runs over the points of the sweep, then over the dimensions beside it.

    `notes` become coordinates, and `attributes` join the record of how the result was made.
    """
    grid = values.grid
    dimensions = [dim for dims, _ in variables.values() for dim in dims]
    require_free(list(grid.axes), [*variables, *dimensions, *axes, *notes], "swept parameter")

    def on_grid(table: Labelled) -> dict[str, Any]:
        return {
            name: ((*grid.axes, *dims), array.reshape((*grid.shape, *array.shape[1:])))
            for name, (dims, array) in table.items()
        }

    fixed = {name: float(x[0]) for name, x in values.parameters.items() if name not in grid.axes}
    initial = {name: float(x[0]) for name, x in values.initial.items() if (x == x[0]).all()}
    record = {
        "model": model.name,
        "definition": model.as_json(),
        "parameters": json.dumps(fixed, ensure_ascii=False),
        "initial": json.dumps(initial, ensure_ascii=False),
        **attributes,
        "version": __version__,
        "format_version": FORMAT_VERSION,
    }
    return xr.Dataset(on_grid(variables), {**grid.axes, **axes, **on_grid(notes)}, record)


def state_axes(names: Sequence[str]) -> dict[str, Any]:
    """The two dimensions of a covariance."""
    return {"state": list(names), "other": list(names)}


def padded(rows: Array, counts: Array) -> Array:
    """Groups of rows of these lengths, as (group, row, ...). The shorter end in NaN, or False."""
    present = np.arange(counts.max()) < counts[:, None]
    filler = False if rows.dtype == bool else np.nan
    result = np.full((*present.shape, *rows.shape[1:]), filler, rows.dtype)
    result[present] = rows
    return result
