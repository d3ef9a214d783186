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


def _as_text(value: Any) -> str:
    if isinstance(value, float):  # with a fourth decimal, the point cannot be taken for thousands
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return "" if value is None else tidy(str(value))


def _cells(values: Any, formulas: Any) -> pd.DataFrame:
    """A formula that was never computed stays as its text, and a merged label covers its rows."""
    rows = [
        [
            _as_text(typed if cell.value is None and cell.data_type != "str" else cell.value)
            for cell, typed in zip(*pair, strict=True)
        ]
        for pair in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    ]
    for merged in (x for x in values.merged_cells.ranges if x.min_col == x.max_col):
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)


def read_sheet(data: bytes, sheet: str | int | None) -> tuple[str, pd.DataFrame]:
    """By default, the one sheet that holds numbers."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise PopnoiseError(
            "it is an old .xls workbook, or one with a password; save it as .xlsx or CSV"
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            books = [openpyxl.load_workbook(io.BytesIO(data), data_only=x) for x in (True, False)]
    except Exception:  # a damaged archive may raise anything
        raise PopnoiseError(
            "it is no whole .xlsx workbook; save it again as .xlsx or CSV"
        ) from None
    tables = {page.title: _cells(page, books[1][page.title]) for page in books[0].worksheets}
    if sheet is None:
        filled = [
            name for name, cells in tables.items() if cells.map(is_value).to_numpy().sum() > 5
        ]
        if len(filled) > 1:
            raise PopnoiseError(
                f"the sheets {', '.join(map(repr, filled))} all hold numbers; pick one with "
                + keyword("sheet")
            )
        sheet = (filled or list(tables))[0]
    if sheet not in tables and str(sheet).isdecimal() and int(sheet) < len(tables):
        sheet = list(tables)[int(sheet)]
    if sheet not in tables:
        raise PopnoiseError(unknown("sheet", sheet, tables))
    return str(sheet), tables[sheet]
