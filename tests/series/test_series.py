import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popnoise as pn

TIMES, HARES, LYNX = [1, 2, 4, 5, 6], [1200.5, 30, 47.25, 70, 8], [4, 6.5, 9, 35, 59]
NAMES = {"h": "Lièvre", "p": "Lynx"}


def table(separator=",", header=("Year", "Lynx", "Lièvre"), times=TIMES):
    rows = [header, *zip(times, LYNX, HARES, strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows if row)


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pn.read_series(path, **{"columns": NAMES, **options})

    return call


def assert_same(series, times=TIMES):
    assert series["time"].values.tolist() == times
    assert series["h"].values.tolist() == HARES
    assert series["p"].values.tolist() == LYNX


SAVINGS = {
    **{
        name: table().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850")
    },
    **{repr(mark): table(mark) for mark in (";", "\t", "|", ", ", "   ")},
    **{repr(end): table().replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,,\n")},
    **{f"{mark!r} and commas": table(mark).replace(".", ",") for mark in ";\t "},
    "quoted": '"' + table('","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "thousands": table(";").replace(".", ",").replace("1200", "1.200"),
    "thin spaces": table("\t").replace("1200", "1\u202f200"),
    "declared": "sep=;\n" + table(";"),
    "titles": 'Counts of lynx, hares, and more\n# a "remark\nlatitude,55.1\nyear,2020\n\n'
    + table(),
    "units above": "years,thousands,thousands\n" + table(),
    "units below": table().replace("vre\n", "vre\n(AD),n/km2,n/ha\n"),
    "units within": table(header=("Year (AD)", "Lynx [1000s]", "Lièvre (n/day)")),
    "spaced, with words": "".join(f"{row}, week 1 of 2\n" for row in table(", ").splitlines()),
    "case": table().upper(),
    "commented header": "# " + table(" "),
    "row numbers": pd.DataFrame({"t": TIMES, "Lynx": LYNX, "Lièvre": HARES}).to_csv(),
    "long": "species,day,count\n"
    + "".join(
        f"Lynx,{t},{p}\nlièvre ,{t},{h}\n" for t, p, h in zip(TIMES, LYNX, HARES, strict=True)
    ),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_savings_of_one_table(read, saving):
    assert_same(read(SAVINGS[saving]))


def test_no_header(read):
    assert_same(read(table("\t", header=()), columns={"h": "C", "p": "B"}))
    assert_same(read(table(header=()), time=0, columns={"h": 2, "p": 1}))


@pytest.mark.parametrize(
    "names", [("Predators", "prey_count"), ("parasitoid", "Host"), ("consumer", "resource")]
)
def test_roles_that_the_file_declares(read, names):
    series = read(table(header=("day", *names)), columns=None)
    assert_same(series)
    assert f"h (resource): {names[1]}" in series.attrs["report"]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d-%b-%y",
        '"%B %d, %Y"',
        "%Y%m%d",
        "%Y%m%d0930",
        "%Y-%m-%dT09:30",
    ],
)
def test_dates(read, form):
    dates = [datetime.date(2001, 5, 27) + datetime.timedelta(2 * t) for t in TIMES]
    series = read(table(times=[date.strftime(form) for date in dates]))
    assert_same(series, [0, 2, 6, 8, 10])
    assert str(series["date"].values[-1]).startswith("2001-06-08")


def test_dates_that_read_both_ways(read):
    text = table(times=[f"0{t}/02/2024" for t in TIMES])
    with pytest.raises(pn.PopnoiseError, match=r"line 2 .*dayfirst"):
        read(text)
    assert_same(read(text, dayfirst=True), [0, 1, 3, 4, 5])
    assert_same(read(text, dayfirst=False), [0, 31, 91, 121, 152])


def test_a_year_and_a_month(read):
    text = table(header=("Year,Month", "Lynx", "Lièvre"), times=[f"2024,{t}" for t in TIMES])
    assert_same(read(text), [0, 31, 91, 121, 152])


@pytest.mark.parametrize(
    ("names", "times", "expected"),
    [
        (
            "Year,Month",
            [f"2024,{x}" for x in ("Jan", "Feb", "April", "May", "Jun")],
            [0, 31, 91, 121, 152],
        ),
        ("date,time", [f"2024-01-0{t},{6 * (t % 2)}:00" for t in TIMES], [0, 0.75, 2.75, 4, 4.75]),
        ("year", [f"{1997 + t}-{(98 + t) % 100:02}" for t in TIMES], [1997 + t for t in TIMES]),
        ("date", [f"1-Mar-{54 + t}" for t in TIMES], [0, 366, 1096, 1461, 1827]),
        ("day length,week", [f"{t}.5,{2 * t}" for t in TIMES], [2 * t for t in TIMES]),
    ],
)
def test_times_in_other_forms(read, names, times, expected):
    assert_same(read(table(header=(names, "Lynx", "Lièvre"), times=times)), expected)


def test_merged_labels_and_formulas_without_values(tmp_path):
    frame, path = pd.DataFrame({"day": TIMES, "Lynx": LYNX, "Lièvre": HARES}), tmp_path / "a.xlsx"
    pd.concat({0.5: frame, 2.5: frame * 2}, names=["dose"]).droplevel(1).set_index(
        "day", append=True
    ).to_excel(path)
    assert_same(pn.read_series(path, columns=NAMES, group={"dose": 0.5}))
    frame.assign(Lynx=[4, "=B2+1", 9, 35, 59]).to_excel(path, index=False)
    with pytest.raises(pn.PopnoiseError, match="line 3 has '=B2"):
        pn.read_series(path, columns=NAMES)


def test_a_workbook(tmp_path):
    days = pd.Timestamp("2001-05-01") + pd.to_timedelta(TIMES, "D")
    frame, path = pd.DataFrame({"Date": days, "Lynx": LYNX, "Lièvre": HARES}), tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        frame.to_excel(book, sheet_name="north", index=False, startrow=2, startcol=1)
        frame.assign(Lynx=[1.234, 2, 3, 4, 5]).to_excel(book, sheet_name="south")
    assert_same(pn.read_series(path, columns=NAMES, sheet="north"), [0, 1, 3, 4, 5])
    assert pn.read_series(path, columns=NAMES, sheet="south")["p"][0] == 1.234
    with pytest.raises(pn.PopnoiseError, match="sheet="):
        pn.read_series(path, columns=NAMES)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "-", ".", "#N/A", "null", "n.d."])
def test_missing_values(read, spelling):
    series = read(table().replace(",6.5,", f",{spelling},"))
    assert np.isnan(series["p"][1])
    assert "4 counts, 1 missing" in series.attrs["report"]


@pytest.mark.parametrize(
    ("old", "new", "message", "lynx"),
    [
        ("4,9,", "-999,9,", "line 4: a count without a time", [4, 6.5, 35, 59]),
        (",47.25", "", "line 4: fewer cells", LYNX),
        ("vre\n", "vre\nstart,~3,~900\n", "line 2: no exact number", LYNX),
        ("1,4,", "#1,4,", "line 2: a comment", LYNX[1:]),
        ("Year", "Census", "'Census' is taken for the time", LYNX),
        (",9,", ",0,", "line 4: a zero", [4, 6.5, 0, 35, 59]),
        (",9,", ",-999,", "line 4: a code", [4, 6.5, np.nan, 35, 59]),
        (",9,", ",−1,", "line 4: a negative", [4, 6.5, -1, 35, 59]),
        ("4,9,", "2,9,", "line 4: a time repeats", [4, 7.75, 35, 59]),
        ("4,9,", "0,9,", "line 4: time runs backwards", [9, 4, 6.5, 35, 59]),
        ("4,9,", ",9,", "line 4: a count without a time", [4, 6.5, 35, 59]),
        ("4,9,", "# 4,9,", "line 4: a comment", [4, 6.5, 35, 59]),
        ("59,8\n", "59,8\nTotal,113.5,1355.75\n", "line 7: no time", LYNX),
    ],
)
def test_what_is_treated_is_warned_of(read, old, new, message, lynx):
    with pytest.warns(pn.PopnoiseWarning, match=message):
        series = read(table().replace(old, new))
    np.testing.assert_array_equal(series["p"], lynx)


def test_a_time_column_for_each_species(read):
    def text(shift):
        rows = zip(TIMES, LYNX, HARES, strict=True)
        return "time,Lynx,time,Lièvre\n" + "".join(
            f"{t - shift},{p},{t + shift},{h}\n" for t, p, h in rows
        )

    with pytest.warns(pn.PopnoiseWarning, match="differ by up to 0.25"):
        assert_same(read(text(0.125)))
    apart = read(text(10))
    assert apart["h"].dropna("time")["time"].values.tolist() == [t + 10 for t in TIMES]


def test_plots(read):
    rows = table().splitlines()
    text = f"plot,{rows[0]}\n" + "".join(f"A,{row}\nb,{row}1\n" for row in rows[1:]).replace(
        "A,5", "a ,5"
    )
    with pytest.raises(pn.PopnoiseError, match=r'group=\{"plot": "A"\}'):
        read(text)
    assert_same(read(text, group={"Plot": "A"}))
    assert_same(read(text, group="plot").sel(run="A"))
    with pytest.raises(pn.PopnoiseError, match="choose from A, b"):
        read(text, group={"plot": "north"})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table(), {"columns": None}, "nothing says which of 'Lynx', 'Lièvre' is the resource"),
        (table(header=("t", "p", "h")), {"columns": None}, "nothing says which"),
        (table(), {"columns": {"h": "Lievre", "p": "Lynx"}}, "did you mean 'Lièvre'"),
        (table(), {"columns": {"h": "Lynx", "p": "Lynx"}}, "two things"),
        (table().replace(",4,", ",<5,"), {}, "line 2 has '<5'"),
        (table().replace("1,4,1200.5", "1,few,many"), {}, "line 2 has 'many'"),
        (table().replace(",9,", ",inf,"), {}, "line 4 has 'inf'"),
        (table().replace(",9,", ",10²,"), {}, "line 4 has '10²'"),
        (table().replace("6.5", "6,5"), {}, "line 3 has 4 cells"),
        (table(" ").replace(" 6.5", ""), {}, "line 3 has 2 cells"),
        (table(";").replace("6.5", "6,5"), {}, "one decimal mark"),
        ("t;Lynx;Lièvre\n1;1.234;5\n2;870;6\n3;950;7\n", {}, "decimals or thousands"),
        ('t,Lynx,Lièvre\n1,"1,234",5\n2,870,6\n3,950,7\n', {}, "decimals or thousands"),
        (table().replace(",9,", ',"9,'), {}, "line 4 opens a quotation mark"),
        (table().replace(",9,", ",9\0,"), {}, "line 4 holds a NUL"),
        (table(header=("Year", "Lynx", "Lynx")), {"columns": {"p": "Lynx"}}, "2 columns are named"),
        ("t\tLynx\tLièvre\n1\t1.110\t5\n2\t950\t6\n3\t1.128\t7\n", {}, "decimals or thousands"),
        (
            table(header=(",date", "Lynx", "Lièvre"), times=[f"{t},0{t}-May" for t in TIMES]),
            {},
            "'01-May'.*no time",
        ),
        (table(times=[202010 + t % 3 for t in TIMES]), {}, "looks like a date"),
        (table(times=[f"21-05-1{t}" for t in TIMES]), {}, "first or last"),
        (
            table(header=("year,month,day", "Lynx", "Lièvre"), times=[f"21,5,{t}" for t in TIMES]),
            {},
            "in full",
        ),
        ("day\tLynx\tLièvre\tsite\n1\t7\t4\t30\tA\n2\t14\t5\t31\tA\n", {}, "line 2 has 5 cells"),
        ("day,Lynx,Lièvre,note\n1,4,30,\n2,1,620,33,\n3,5,31,\n", {}, "line 3 has 5 cells"),
        ('day,Lynx,Lièvre,note\n1,4,30,wet\n2,5,31,"\n3,6,32,"\n4,7,33,\n', {}, "swallows rows"),
        (
            "day,species,mean,n\n" + "".join(f"{t},Lynx,4.5,9\n{t},Lièvre,7,9\n" for t in TIMES),
            {},
            "count=",
        ),
        (table(times=[2021360 + t for t in TIMES]), {}, "looks like a date"),
        ("", {}, "no table"),
        ("Year,Lynx,Lièvre\n", {}, "no table"),
        (b"PK\x03\x04 and no more", {}, "no whole .xlsx"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        read(content, **options)


CELLS = st.sampled_from(
    ["1", "2", "3.5", "4,5", "", "NA", "prey", "predator", "t", "day", '"', "#", "1/2/2003", "x y"]
)


@settings(max_examples=40)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=7), st.sampled_from(",;\t "), st.booleans())
def test_any_table_gives_a_series_or_our_error(tmp_path_factory, rows, separator, headed):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    rows = [["t", "prey", "predator"], ["0", "1", "2"]] * headed + rows
    path.write_text("\n".join(separator.join(row) for row in rows))
    try:
        with warnings.catch_warnings(action="ignore", category=pn.PopnoiseWarning):
            series = pn.read_series(path)
    except pn.PopnoiseError:
        return
    assert (np.diff(series["time"]) > 0).all()


PUBLISHED = {
    "lynx_hare_1900_1920_stan.csv": (
        {"columns": {"h": "Hare", "p": "Lynx"}},
        21,
        0.3948,
        0.6821,
        0.0719,
    ),
    "veilleux_fig11a.csv": (
        {"columns": {"h": "paramecium", "p": "didinium"}},
        71,
        0.5313,
        0.3006,
        0.0607,
    ),
    "veilleux_noheader.txt": ({"columns": {"h": "B", "p": "C"}}, 71, 0.5313, 0.3006, 0.0607),
    "huffaker_mites_semicolon.csv": ({}, 35, 0.6907, 0.9803, 0.2425),
    "huffaker_1963_long_from_rda.csv": (
        {"group": {"Treatment": "60 weeks"}},
        58,
        0.3974,
        0.8565,
        0.5278,
    ),
    "gause_didinium_paramecium_from_rda.csv": ({}, 17, 1.3899, 1.1506, -0.0771),
    "pea_aphid_aphidius_fields.csv": (
        {"columns": {"h": "aphids_1sweep", "p": "wasps_1sweep"}, "group": {"field_tr": "300S"}},
        *(25, 4.7757, 2.0080, 0.6556),
    ),
}


@pytest.mark.filterwarnings("ignore::popnoise.errors.PopnoiseWarning")
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_series(outside_data, name):
    options, size, *expected = PUBLISHED[name]
    seen = pn.signatures(pn.read_series(outside_data / "series" / name, **options))
    assert seen.attrs["times"] == size
    assert [*seen["cv2"].values, seen["correlation"][0, 1].item()] == pytest.approx(
        expected, abs=5e-5
    )
