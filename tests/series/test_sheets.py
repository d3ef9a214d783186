import ast
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import popnoise as pn

SHEETS = Path(__file__).parent / "sheets"


def test_two_clocks(tmp_path):
    series = pn.read_series(SHEETS / "two_clocks.csv", columns={"h": "prey_pop", "p": "pred_pop"})
    assert series.p.dropna("time").time.values.tolist() == [0, 2, 4, 6, 8]
    (tmp_path / "c.csv").write_text(
        (SHEETS / "two_clocks.csv").read_text().replace("pred_time", "when")
    )
    with pytest.warns(pn.PopnoiseWarning, match="'when' may be a second clock"):
        pn.read_series(tmp_path / "c.csv", columns={"h": "prey_pop", "p": "pred_pop"})


def test_offset_clocks():
    with pytest.warns(pn.PopnoiseWarning, match="interpolation"):
        seen = pn.signatures(pn.read_series(SHEETS / "offset_clocks.csv"))
    assert seen.correlation[0, 1] == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(
    ("name", "column", "step"), [("year_week", "cases", 1), ("year_season", "voles", 0.5)]
)
def test_a_year_and_its_parts(name, column, step):
    series = pn.read_series(SHEETS / f"{name}.csv", columns={"N": column})
    assert np.diff(series.time).tolist() == [step] * 7


def test_a_week_53(tmp_path):
    (tmp_path / "c.csv").write_text("year,week,N\n2020,52,4\n2020,53,5\n2021,1,6\n2021,2,7\n")
    assert np.diff(pn.read_series(tmp_path / "c.csv", columns={"N": "N"}).time).tolist() == [
        1,
        1,
        1,
    ]


@pytest.mark.parametrize("group", [None, "rep", {"cage": "A"}])
def test_the_advice_about_two_factors_works(group):
    with pytest.raises(pn.PopnoiseError, match="times repeat") as refusal:
        pn.read_series(SHEETS / "two_factors.csv", group=group)
    advice = re.findall(r"group=(.*?)(?:, or take|$)", str(refusal.value))
    one, every = map(ast.literal_eval, advice)
    assert dict(pn.read_series(SHEETS / "two_factors.csv", group=one).sizes) == {"time": 5}
    assert dict(pn.read_series(SHEETS / "two_factors.csv", group=every).sizes) == {
        "run": 4,
        "time": 5,
    }


def test_workbooks(tmp_path):
    book, names = (
        openpyxl.Workbook(),
        [f"Counts of the long season number {k}"[-31:] for k in range(3)],
    )
    book.remove(book.active)
    for k, name in enumerate(names):
        page = book.create_sheet(name)
        for row in [["day", "N"], *([day, day + k + 1] for day in range(5))]:
            page.append(row)
    book.save(path := tmp_path / "b.xlsx")
    assert [pn.read_series(path, sheet=k, columns={"N": "N"}).N[0] for k in (0, 2)] == [1, 3]
    with pytest.raises(pn.PopnoiseError, match=names[-1]):
        pn.read_series(path)
    (tmp_path / "b.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(pn.PopnoiseError, match=r"old \.xls"):
        pn.read_series(tmp_path / "b.xls")


@pytest.mark.parametrize("separator", [" ", "\t", ","])
def test_the_row_names_that_r_writes(separator, tmp_path):
    rows = [[f'"{name}"' for name in ("year", "prey", "predator")]]
    rows += [[f'"{k}"', f"{1900 + k}", f"{30 + k}", f"{9 - k}.5"] for k in range(1, 6)]
    (tmp_path / "r.txt").write_text("\n".join(map(separator.join, rows)))
    series = pn.read_series(tmp_path / "r.txt")
    assert (series.time[0], series.h[0], series.p[0], series.sizes["time"]) == (1901, 31, 8.5, 5)


@pytest.mark.parametrize(
    "names",
    ["Year;Wk", "Year;epiweek", "yr;Week No.", "MMWR year;MMWR week", "ISO_year;WeekOfYear"],
)
def test_weeks_under_their_usual_names(names, tmp_path):
    rows = [
        f"{year};{week};{week + 3}" for year, week in ((2018, 51), (2018, 52), (2019, 1), (2019, 2))
    ]
    (tmp_path / "w.csv").write_text("\n".join([f"{names};cases", *rows]))
    series = pn.read_series(tmp_path / "w.csv", columns={"cases": "cases"})
    assert series.time.values.tolist() == [51, 52, 53, 54]
