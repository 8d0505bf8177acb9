import bz2
import gc
import gzip
import io
import pickle
import tempfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import grid
from xlift import XliftError, open_data
from xlift.io import sources
from xlift.io.read import concat
from xlift.io.tables import spill, text

RNG = np.random.default_rng(0)
HEAT = grid(RNG.normal(5, 9, (45, 3, 4)).round(1), start="2019-12-20").assign_coords(
    x=[0.5, 1.0, 1.5, 2.0], y=[1000.0, 1001, 1002]
)
ROWS = HEAT.to_dataframe().reset_index().rename(columns={"time": "date"})
CLEAN = ROWS.to_csv(index=False)


def csv(rows=ROWS, **how):
    return rows.to_csv(index=False, **how)


def safran(suffix="", start="2019-05-20"):
    """Rows as Météo-France writes them, with no point in the second column of the lattice."""
    index = pd.MultiIndex.from_product(
        [[600, 760, 840], [24010, 24090], pd.date_range(start, periods=20).strftime("%Y%m%d")],
        names=["LAMBX", "LAMBY", "DATE"],
    )
    names = [name + suffix for name in ("PRENEI", "PRELIQ", "FF", "TINF_H", "TSUP_H")]
    values = np.random.default_rng(1).integers(0, 300, (len(index), 5)) / 10
    return pd.DataFrame(values, index, names).reset_index()


@pytest.fixture
def opened(tmp_path):
    """Write each content to a file of its own, and open them together."""

    def open_all(*contents, **settings):
        paths = [tmp_path / f"part{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_data(paths, **settings)

    return open_all


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 999)
    monkeypatch.setattr(spill, "BLOCK_VALUES", 50)
    monkeypatch.setattr(concat, "CHUNK_VALUES", 130)


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("heat.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("suffix", ["", "_Q"])
@pytest.mark.parametrize(
    ("name", "columns", "units"),
    [
        ("tmax", ["TSUP_H"], "degC"),
        ("tmin", ["TINF_H"], "degC"),
        ("pr", ["PRELIQ", "PRENEI"], "mm"),
        ("wind", ["FF"], "m s-1"),
        ("TSUP_H_Q", ["TSUP_H"], "degC"),
        ("ff", ["FF"], "m s-1"),
    ],
)
def test_safran_variables_have_their_names_units_and_full_lattice(
    opened, suffix, name, columns, units
):
    found = opened(gzip.compress(csv(safran(suffix), sep=";").encode()), variable=name)
    assert (list(found), found.attrs["institution"]) == ([name], "Météo-France")
    array = found[name]
    assert array.x.values.tolist() == [60_000, 68_000, 76_000, 84_000]
    assert array.sel(x=68_000).isnull().all()
    expected = safran()[columns].sum(axis=1).round(1).to_numpy().reshape(3, 2, 20).T
    np.testing.assert_array_equal(array.drop_sel(x=68_000), expected)
    assert array.attrs["units"] == units
    assert "27572" in found[array.attrs["grid_mapping"]].attrs["crs_wkt"]


def test_old_and_new_headers_overlap_and_are_selected(opened):
    old, new = safran("_Q"), safran()
    parts = old[old.DATE < "20190605"], new[new.DATE > "20190601"].sample(frac=1, random_state=0)
    found = opened(*(csv(part, sep=";") for part in parts), months=6, bbox=(7e4, 0, 9e4, 3e6))
    whole = opened(csv(new, sep=";"))
    assert {"tmax", "TSUP_H", "pr"} <= set(found)
    xr.testing.assert_equal(found, whole.sel(time="2019-06", x=[76_000, 84_000]))


def test_the_real_safran_rows_and_lattice(opened, real_data):
    found = open_data(real_data / "sim2_rows_old_header.csv", variable="tmax")
    assert found["tmax"].values.ravel().tolist() == [10.9, 11.9, 10.6]
    points = pd.read_csv(real_data / "safran_grid.csv", sep=";", decimal=",")
    rows = [f"{x};{y};20200101" + ";1.5" * 26 for x, y in points.iloc[:, :2].to_numpy()]
    header = (real_data / "sim2_new_header.txt").read_text().strip()
    found = opened("\n".join([header, *rows]), variable="pr")
    assert (found["pr"].shape, int((found["pr"] == 3).sum())) == ((1, 134, 143), 9892)
    x, y = (xr.DataArray(points.iloc[:, i].to_numpy() * 100) for i in (0, 1))
    np.testing.assert_allclose(found.lon.sel(x=x, y=y), points.LON_DG, atol=2e-3)
    np.testing.assert_allclose(found.lat.sel(x=x, y=y), points.LAT_DG, atol=2e-3)


FRENCH = csv(sep=";", decimal=",", date_format="%d/%m/%Y")
IN_PARTS = ROWS.assign(Year=ROWS.date.dt.year, Month=ROWS.date.dt.month, Day=ROWS.date.dt.day)
SAVED = {
    "clean": CLEAN,
    "shuffled": csv(ROWS.sample(frac=1, random_state=0)),
    "repeated rows": csv(pd.concat([ROWS, ROWS[:50], ROWS[50:60].assign(heat=np.nan)])),
    "two files end to end": csv(ROWS[:200]) + "\ufeff" + csv(ROWS[200:]),
    "french": FRENCH,
    "american": csv(
        ROWS.sort_values(["date"], key=lambda d: d.dt.day), date_format="%m/%d/%Y 12:00:00 AM"
    ),
    "dotted dates": csv(date_format="%d.%m.%Y"),
    "named months": csv(date_format="%d-%b-%Y"),
    "long dates": csv(date_format="%A, %B %d, %Y"),
    "iso with zone": csv(date_format="%Y-%m-%dT00:00:00.000+01:00"),
    "date in parts": csv(IN_PARTS.drop(columns="date")),
    "day of year": csv(
        IN_PARTS.assign(Day=ROWS.date.dt.day_of_year).drop(columns=["date", "Month"])
    ),
    "tabs": csv(sep="\t"),
    "bars and spaces": CLEAN.replace(",", " | "),
    "aligned": ROWS.to_string(index=False),
    "quoted decimal commas": csv(decimal=",", quoting=1),
    "thousands": csv(ROWS.assign(y=ROWS.y.map("{:,.1f}".format))),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "capitals and units": CLEAN.replace("date,y,x,heat", " DATE ,Y (km),X (km),Heat [°C]"),
    "row of units": CLEAN.replace("heat\n", "heat\nUTC,km,km,degC\n"),
    "title": "Heat by date, x and y\nsep=;\n;;;\n\n" + FRENCH + ";;;\nSource: a test;;;\n",
    "total": CLEAN + "Total,1,2,3\n-----\n",
    "comments": "# made up\n#" + CLEAN.replace("\n2020-01-01", "\n# new year, 2020\n2020-01-01"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "spare separators": CLEAN.replace("\n", ",,\n").replace("heat,,", "heat"),
    "remarks of two lines": csv(ROWS.assign(remark='a "b",\nc')),
    "windows": FRENCH.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r").rstrip(),
    "utf-16": FRENCH.encode("utf-16"),
    "utf-16 unmarked": FRENCH.encode("utf-16-be"),
    "latin-1": ("Températures\n" + FRENCH.replace(";1000", ";1\xa0000")).encode("latin-1"),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(opened, content):
    xr.testing.assert_equal(opened(content, variable="heat")["heat"], HEAT)


@pytest.mark.parametrize("name", ["capitals and units", "row of units"])
def test_units_are_taken_from_the_header(opened, name):
    [array] = opened(SAVED[name]).values()
    assert array.attrs["units"] in ("°C", "degC")


EARLY = ROWS[ROWS.date.dt.day_of_year <= 12]


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (csv(EARLY, date_format="%d/%m/%Y"), "day or with the month", {"date_format": "%d/%m/%Y"}),
        (csv(EARLY, date_format="%d/%m/%y"), "Line 2 has '01/01/20'", {"date_format": "%d/%m/%y"}),
        (
            csv(EARLY.assign(date=EARLY.date.dt.day + 43830)),
            "serial dates",
            {"date_format": "excel"},
        ),
    ],
)
def test_ambiguous_dates_are_refused_until_their_format_is_given(opened, content, message, remedy):
    with pytest.raises(XliftError, match=f"part0.csv: .*{message}"):
        opened(content)
    xr.testing.assert_equal(opened(content, **remedy)["heat"], HEAT.sel(time=EARLY.date.unique()))


def test_a_mark_that_may_group_thousands_is_refused_until_it_is_given(opened):
    content = "station;date;pressure\nA;2020-01-01;998\nA;2020-01-02;1.013\n"
    with pytest.raises(XliftError, match=r"Line 3 has '1.013' under pressure, .* Give decimal"):
        opened(content)
    assert opened(content, decimal=",")["pressure"].values.ravel().tolist() == [998, 1013]
    assert opened(content, decimal=".")["pressure"].values.ravel().tolist() == [998, 1.013]


def with_line(line):
    return f"{CLEAN}{line}\n"


BAD = {
    "no rows": ("date,x,y,heat\n", "a header but no rows"),
    "no values": (csv(ROWS.assign(heat=np.nan)), "Every value is missing"),
    "blank": ("\n \n", "It is empty"),
    "no header": (CLEAN.partition("\n")[2], "No header names a date and a place"),
    "cut line": (with_line("2020-03-01,1000"), "Line 542 has 2 fields.*truncated"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-30], "truncated"),
    "bare comma": (with_line("2020-03-01,1000,1,2,5"), "Line 542 has 5 fields.*decimal comma"),
    "word": (with_line("2020-03-01,1000,1,hot"), "Line 542 has 'hot' under heat"),
    "other mark": (with_line('2020-03-01,1000,1,"2,5"'), "Line 542 has '2,5' .*decimal mark"),
    "no such day": (with_line("2020-02-30,1000,1,2"), "Line 542 has '2020-02-30' under date"),
    "no date": (with_line(",1000,1,2"), "Line 542 has nothing under date"),
    "no place": (with_line("2020-03-01,,1,2"), "Line 542 has nothing under y"),
    "conflict": (
        with_line("2020-01-01,1000,1,77"),
        "conflicting .* 2020-01-01 at x 1, y 1000: .* and 77",
    ),
    "infinity": (with_line("2020-03-01,1000,1,inf"), "infinite"),
    "fill value": (with_line("2020-03-01,1000,1,-9999"), "missing_value=-9999"),
    "twin columns": (csv(ROWS.assign(b=1)).replace(",b", ",heat"), "Two columns are named heat"),
    "monthly": (
        csv(ROWS.assign(date=pd.date_range("1950", periods=45, freq="MS").repeat(12))),
        "not daily",
    ),
}


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("content", "message"), BAD.values(), ids=BAD)
def test_a_bad_table_gets_one_message_and_leaves_nothing(
    opened, content, message, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(XliftError, match=f"^{tmp_path}/part0.csv.*{message}"):
        opened(content, variable="heat")
    assert [path.name for path in tmp_path.iterdir()] == ["part0.csv"]


def test_a_file_cut_inside_its_last_number_is_refused(opened):
    assert opened(CLEAN[:-1])["heat"][-1, -1, -1] == HEAT[-1, -1, -1]
    with pytest.raises(
        XliftError, match=r"Line 541 has .* under heat, so the file looks truncated"
    ):
        opened(CLEAN[:-3])


def test_a_fill_value_is_not_hidden_in_a_sum(opened):
    rows = safran()
    rows.loc[0, "PRENEI"] = -9999
    with pytest.raises(XliftError, match="PRENEI holds -9999"):
        opened(csv(rows), variable="pr")
    assert opened(csv(rows), variable="pr", missing_value=-9999)["pr"][0, 0, 0].isnull()


def test_an_absent_row_is_missing_and_noted(opened):
    found = opened(csv(ROWS[1:]))["heat"]
    assert (bool(found[0, 0, 0].isnull()), int(found.isnull().sum())) == (True, 1)
    assert "1 of the 540 pairs" in found.attrs["xlift_notes"]


def test_files_may_hold_parts_of_a_lattice_but_not_clash(opened):
    xr.testing.assert_equal(opened(csv(ROWS[ROWS.x > 1]), csv(ROWS[ROWS.x <= 1]))["heat"], HEAT)
    with pytest.raises(XliftError, match="part0.csv and .*part1.csv give conflicting values"):
        opened(CLEAN, csv(ROWS.assign(heat=1)))
    for shift in 0.25, 0.137:
        with pytest.raises(XliftError, match="part1.csv: Its grid is not that of .*part0.csv"):
            opened(CLEAN, csv(ROWS.assign(x=ROWS.x + shift)))


def test_an_empty_selection_and_an_unknown_variable_say_what_there_is(opened):
    with pytest.raises(XliftError, match="part0.csv: .*empty.* 2019-12-20 to 2020-02-02"):
        opened(CLEAN, months="6-9")
    with pytest.raises(XliftError, match="part0.csv: .*Choose one of: .*TSUP_H, tmax, tmin"):
        opened(csv(safran()), variable="tas")


def test_stray_coordinates_allocate_no_vast_lattice(opened):
    found = opened(with_line("2020-01-01,9000000,9000000,1\n2020-01-01,-9000000,-9000000,1"))
    assert dict(found["heat"].sizes) == {"time": 45, "station": 14}
    assert "do not lie on a lattice" in found["heat"].attrs["xlift_notes"]
    with pytest.raises(XliftError, match="part0.csv: LAMBX 80000600, LAMBY 24010 is far outside"):
        opened(csv(safran()) + "80000600,24010,20190601,1,1,1,1,1\n")


def test_rows_that_share_no_place_are_refused(opened):
    when = pd.date_range("1990", periods=5000)
    track = pd.DataFrame({"date": when, "x": RNG.random(5000), "y": 0, "heat": 1})
    with pytest.raises(XliftError, match="5,000 places and 5,000 times"):
        opened(csv(track))


def test_stations_keep_their_names_positions_and_altitudes(opened):
    content = (
        "NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;TX;QUALITY\n"
        "Nîmes;43,86;4,41;59;20190628;44,4;good\nAlès;44,11;4,1;126;20190629;;poor\n"
        "Alès;44,11;4,1;126;20190628;44,1;good\n"
    )
    found = opened(content.encode("latin-1"))
    assert set(found) == {"TX", "ALTI"}
    assert found.station.values.tolist() == ["Alès", "Nîmes"]
    assert (found.lon.values.tolist(), found.ALTI.values.tolist()) == ([4.1, 4.41], [126, 59])
    np.testing.assert_array_equal(found["TX"], [[44.1, 44.4], [np.nan, np.nan]])
    assert "read as cp1252" in found["TX"].attrs["xlift_notes"]
    found = opened(content.replace("Alès", "Łódź").encode("cp1250"), encoding="cp1250")
    assert "Łódź" in found.station


def test_each_station_may_have_its_own_file(opened):
    files = [f"station,date,rain\n{name},2020-01-01,{value}\n" for value, name in enumerate("BCA")]
    assert opened(*files)["rain"].values.tolist() == [[2, 0, 1]]
    with pytest.raises(XliftError, match=r"part1.csv and .*part3.csv give .*: 1 and 9"):
        opened(*files, files[1].replace(",1\n", ",9\n"))


def test_hours_in_a_column_of_their_own_become_days(opened):
    rows = [f"A,2020-01-0{1 + hour // 24},{hour % 24:02}:00,{hour}" for hour in range(48)]
    found = opened("\n".join(["station,date,time,wind", *rows]))["wind"]
    assert found.values.ravel().tolist() == [23, 47]


def test_days_may_be_numbered(opened):
    found = opened(csv(ROWS.assign(date=np.arange(45).repeat(12))), days_per_year=45)["heat"]
    xr.testing.assert_equal(found, HEAT.assign_coords(time=range(45)))


def test_memory_and_the_graph_do_not_grow_with_the_files(opened):
    def cost(n_files):
        blocks = [
            grid(RNG.random((25, 20, 20)).round(2), f"{2000 + i}-01-01") for i in range(n_files)
        ]
        contents = [block.to_dataframe().to_csv().encode() for block in blocks]
        gc.collect()  # or the peak depends on when the collector last ran
        tracemalloc.start()
        found = opened(*contents)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, len(pickle.dumps(found["heat"].data))])

    cost(1)
    one_file = 25 * 20 * 20 * 8  # its values, in bytes
    assert (cost(7) - cost(2) < one_file).all()


def test_the_temporary_folder_is_flagged_and_removed_at_exit(opened, tmp_path, monkeypatch):
    at_exit = []
    monkeypatch.setattr(sources.atexit, "register", at_exit.append)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    found = opened(CLEAN)
    assert found.encoding["xlift_local"]
    assert len(list(tmp_path.iterdir())) == 2
    for step in at_exit:
        step()
    assert [path.name for path in tmp_path.iterdir()] == ["part0.csv"]
    with pytest.raises(XliftError, match="open it again"):
        found.compute()


def test_overlap_says_which_table_wins_where_two_disagree(opened):
    head = "date,station,tmax\n"
    tables = (
        head + "2020-06-01,a,20.5\n2020-06-02,a,21.5\n",
        head + "2020-06-02,a,25.5\n2020-06-03,a,22.5\n",
    )
    with pytest.raises(XliftError, match="overlap"):
        opened(*tables)
    for winner, value in ("first", 21.5), ("last", 25.5):
        assert opened(*tables, overlap=winner)["tmax"].values.ravel().tolist() == [
            20.5,
            value,
            22.5,
        ]
