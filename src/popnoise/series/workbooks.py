"""A sheet of an .xlsx workbook as text cells."""

import io
import re
import warnings
from typing import Any

import openpyxl
import pandas as pd

from ..errors import PopnoiseError, unknown
from ..messages import keyword
from .cells import is_value, tidy

_XLSX_SIGNATURE = b"PK\x03\x04"  # a ZIP archive
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"  # a compound file, as an encrypted .xlsx is too
_MOST_STRAY_VALUES = 5  # a sheet with no more numbers or dates than this is taken for notes


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE))


def _as_text(value: Any) -> str:
    if isinstance(value, float):  # with a fourth decimal, the point cannot be taken for thousands
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return "" if value is None else tidy(str(value))


def _cells(values: Any, formulas: Any) -> pd.DataFrame:
    """A formula that was never computed stays as its text, and a merged label covers its rows."""
    rows = []
    for cells, typed in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        row = []
        for cell, formula in zip(cells, typed, strict=True):
            is_uncomputed = cell.value is None and cell.data_type != "str"
            row.append(_as_text(formula if is_uncomputed else cell.value))
        rows.append(row)
    for merged in values.merged_cells.ranges:
        if merged.min_col == merged.max_col:
            column = merged.min_col - 1  # openpyxl counts from 1
            for row in rows[merged.min_row : merged.max_row]:
                row[column] = rows[merged.min_row - 1][column]
    return pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)


def _all_sheets(data: bytes) -> dict[str, pd.DataFrame]:
    if data.startswith(_XLS_SIGNATURE):
        raise PopnoiseError(
            "it is an old .xls workbook, or one with a password; save it as .xlsx or CSV"
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), data_only=False)
    except Exception:  # a damaged archive may raise anything
        raise PopnoiseError(
            "it is no whole .xlsx workbook; save it again as .xlsx or CSV"
        ) from None
    return {page.title: _cells(page, formulas[page.title]) for page in values.worksheets}


def _sheet_with_numbers(sheets: dict[str, pd.DataFrame]) -> str:
    """The first sheet, if none holds numbers."""
    filled = [
        name
        for name, cells in sheets.items()
        if cells.map(is_value).to_numpy().sum() > _MOST_STRAY_VALUES
    ]
    if len(filled) > 1:
        raise PopnoiseError(
            f"the sheets {', '.join(map(repr, filled))} all hold numbers; pick one with "
            + keyword("sheet")
        )
    return (filled or list(sheets))[0]


def read_sheet(data: bytes, sheet: str | int | None) -> tuple[str, pd.DataFrame]:
    """The name and cells of a sheet; by default, of the one that holds numbers."""
    sheets = _all_sheets(data)
    if sheet is None:
        sheet = _sheet_with_numbers(sheets)
    if sheet not in sheets and str(sheet).isdecimal() and int(sheet) < len(sheets):
        sheet = list(sheets)[int(sheet)]
    if sheet not in sheets:
        raise PopnoiseError(unknown("sheet", sheet, sheets))
    return str(sheet), sheets[sheet]
