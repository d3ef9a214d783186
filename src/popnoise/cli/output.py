"""Results as terminal text, JSON, CSV and netCDF."""

import io
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..files import replacing, write_text

DATA = (".csv", ".nc", ".json")
_PIPED_WIDTH = 400  # characters of a table that does not go to a terminal
_MOST_ROWS = 40  # of a printed frame
_MOST_COMPARED_STATES = 6
# In a table these dimensions go into the names of columns, and all others into rows.
_COLUMN_DIMS = ("state", "other", "mode", "bound", "lag", "frequency")


def is_csv(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".csv"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are shown as they are: none is read as markup."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    from ..errors import one_line

    table = Table(*(Column(name, overflow="fold") for name in header), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(one_line(cell)) for cell in row))
    console = Console()
    with console.capture() as captured:
        console.width = console.width if console.is_terminal else _PIPED_WIDTH
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _real(data: xr.Dataset) -> xr.Dataset:
    """Neither netCDF nor JSON has complex numbers."""
    for name in [name for name in data.data_vars if data[name].dtype.kind == "c"]:
        parts = {f"{name}_real": data[name].real, f"{name}_imag": data[name].imag}
        data = data.drop_vars([name]).assign(parts)
    return data


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: Any) -> str:
    """A Dataset in the form that `xarray.Dataset.from_dict` reads, with null for NaN."""
    content = _real(value).to_dict() if isinstance(value, xr.Dataset) else value
    return json.dumps(_finite(content), ensure_ascii=False)


def as_frame(data: xr.Dataset) -> pd.DataFrame:
    """A row for each point, path and time. Other dimensions go into column names: cv2(h)."""
    columns = {}
    for name, array in _real(data).data_vars.items():
        dims = [dim for dim in _COLUMN_DIMS if dim in array.dims]
        for index in np.ndindex(*(array.sizes[dim] for dim in dims)):
            position = dict(zip(dims, index, strict=True))
            labels = ", ".join(str(array[dim].values[k]) for dim, k in position.items())
            heading = f"{name}({labels})" if dims else name
            columns[heading] = array.isel(position, drop=True)
    flat = xr.Dataset({name: column.reset_coords(drop=True) for name, column in columns.items()})
    if not flat.dims:
        return pd.DataFrame({name: [column.item()] for name, column in flat.items()})
    order = list(max(flat.values(), key=lambda column: column.ndim).dims)
    return flat.to_dataframe(dim_order=order).reset_index()


def save(data: xr.Dataset, path: Path) -> None:
    if path.suffix.lower() == ".json":
        write_text(path, as_json(data))
        return
    with replacing(path) as scratch:
        if is_csv(path):
            as_frame(data).to_csv(scratch, index=False)
        else:
            # Made in memory: HDF5 takes the process down when the disk fills under it.
            content = io.BytesIO()
            _real(data).to_netcdf(content, engine="h5netcdf")
            scratch.write_bytes(content.getbuffer())


def save_fit(result: Any, path: Path) -> None:
    """All of it as JSON, or the estimates as CSV."""
    if path.suffix.lower() == ".json":
        write_text(path, as_json(result.as_dict()))
        return
    rows = [(name, value, *result.intervals[name]) for name, value in result.estimates.items()]
    write_text(
        path,
        pd.DataFrame(rows, columns=["parameter", "estimate", "low", "high"]).to_csv(index=False),
    )


def deliver(data: xr.Dataset, output: Path | None, print_json: bool) -> bool:
    """Save and print as asked. Returns whether a summary for the terminal is still wanted."""
    if output:
        save(data, output)
    if print_json:
        print(as_json(data))
    return not print_json and not output


def print_frame(frame: pd.DataFrame) -> None:
    print(frame.to_string(index=False, max_rows=_MOST_ROWS, float_format=lambda x: f"{x:.6g}"))


def _complex_text(x: complex) -> str:
    return f"{x.real:.4g}{x.imag:+.4g}i" if x.imag else f"{x.real:.4g}"


def print_theory(theory: xr.Dataset) -> None:
    if theory["stable"].ndim:
        wanted = ["stable", "equilibrium", "cv2", "cross_correlation", "spectrum"]
        print_frame(as_frame(theory[[name for name in wanted if name in theory]]))
        return
    stability = "stable" if theory["stable"] else "unstable"
    eigenvalues = ", ".join(map(_complex_text, theory["eigenvalues"].values))
    print(f"{theory.attrs['model']}: {stability}; eigenvalues {eigenvalues}")
    if theory["equilibria"] > 1:
        print(
            f"there are {int(theory['equilibria'])} positive equilibria; `popnoise equilibria` lists them, "
            "and --at chooses one"
        )
    frame = theory[["equilibrium", "stationary_mean", "cv2"]].to_dataframe().reset_index()
    frame["variance"] = np.diag(theory["covariance"])
    for name in theory["other"].values:
        frame[f"correlation with {name}"] = theory["correlation"].sel(other=name).values
    print_frame(frame)
    for name, dim in ("cross_correlation", "lag"), ("spectrum", "frequency"):
        if name in theory:
            # Under another name, the dimension goes into rows.
            print_frame(as_frame(theory[[name]].rename({dim: f"{dim} "})))


def print_comparison(result: xr.Dataset) -> None:
    """A row for each method; the simulation's has the half widths of its 95% intervals."""
    if result["burn_in"].ndim:
        print_frame(as_frame(result[["stationary_mean", "cv2"]]))
        return
    states = result["state"].values[:_MOST_COMPARED_STATES]
    places = [(name, state) for name in ("stationary_mean", "cv2") for state in states]
    rows = [
        [str(method), *(f"{result[name].sel(state=x)[k]:.5g}" for name, x in places)]
        for k, method in enumerate(result["method"].values)
    ]
    widths = (np.ptp(result[f"{name}_interval"].sel(state=x).values) / 2 for name, x in places)
    header = ["method", *(f"{name.removeprefix('stationary_')}({x})" for name, x in places)]
    print_table(header, [*rows, ["95% within", *(f"±{width:.2g}" for width in widths)]])
    print(
        f"{result.attrs['paths']} paths of length {result['length']:.3g} after "
        f"{result['burn_in']:.3g}; seed {result.attrs['seed']}"
    )
