"""Tables as weather services publish them, wide tables, and slips in positions and dates."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import grid
from xlift import XliftError, XliftWarning, open_data
from xlift.io.tables import melting

DAYS = pd.date_range("2020-02-01", "2020-03-31")
RNG = np.random.default_rng(0)
TOWNS = pd.DataFrame(RNG.normal(9, 6, (60, 3)).round(1), DAYS, ["Albi", "Brest", "Caen"])
SERIES = TOWNS["Albi"]
LONG = TOWNS.rename_axis(index="date", columns="station").stack().rename("heat").reset_index()
HEAT = grid(RNG.normal(5, 9, (30, 3, 4)).round(1), start="2020-01-01").assign_coords(
    x=[4.125, 4.375, 4.625, 4.875], y=[43.125, 43.375, 43.625]
)
CELLS = HEAT.to_dataframe().reset_index()


@pytest.fixture
def opened(tmp_path):
    def open_all(*tables, **settings):
        paths = [tmp_path / f"part{number}.csv" for number in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            text = table if isinstance(table, str) else table.to_csv(index=False)
            path.write_text(text, encoding="utf-8")
        return open_data(paths, **settings)

    return open_all


def written(header, row):
    lines = [
        row.format(d=day, v=value, doy=day.day_of_year, jd=day.to_julian_date())
        for day, value in SERIES.items()
    ]
    return "\n".join([header, *lines, ""])


def assert_holds(array, expected):
    np.testing.assert_array_equal(array.time.dt.floor("D"), expected.index)
    np.testing.assert_array_equal(array, pd.DataFrame(expected))


DWD = written("STATIONS_ID;MESS_DATUM;QN_4; TXK;eor", "     44;{d:%Y%m%d};    3;{v:7};eor")
DAYMET = written(
    "Latitude: 36.5  Longitude: -84.3\nX & Y on Lambert Conformal Conic: 1.5 2.5\n"
    "Elevation: 243 meters\n\nyear,yday,prcp (mm/day),tmax (deg c)",
    "{d.year}.0,{doy}.0,0.0,{v}",
)
POWER = written(
    "-BEGIN HEADER-\nDates (month/day/year): 02/01/2020 through 03/31/2020\n"
    "Location: Latitude  36.5   Longitude -84.3\nThe value for missing source data: -999\n"
    "-END HEADER-\nYEAR,MO,DY,T2M_MAX",
    "{d:%Y,%m,%d},{v}",
)
KNMI = written("# TX = Maximum (in 0.1 graden)\n# STN,YYYYMMDD,   TX\n", "  260,{d:%Y%m%d},{v:5}")
OPEN_METEO = written(
    "latitude,longitude,elevation\n36.5,-84.3,243.0\n\ntime,temperature_2m_max (°C)", "{d:%F},{v}"
)
ONE_SITE = {
    "DWD": (DWD, "TXK"),
    "Daymet": (DAYMET, "tmax"),
    "NASA POWER": (POWER, "T2M_MAX"),
    "KNMI": (KNMI, "TX"),
    "Open-Meteo": (OPEN_METEO, "temperature_2m_max"),
    "BoM": (
        written(
            "Product code,Bureau of Meteorology station number,Year,Month,Day,Maximum (Degree C)",
            "IDCJAC0010,001019,{d:%Y,%m,%d},{v}",
        ),
        "Maximum",
    ),
    "two columns": (written("date;tx", "{d:%d.%m.%Y};{v}"), "tx"),
    "unnamed index": (SERIES.rename("tx").to_csv(), "tx"),
    "Julian days": (written("station,date,tx", "A,{jd},{v}"), "tx"),
    "Julian days as time": (written("station,time,tx", "A,{jd},{v}"), "tx"),
    "Julian day of the year": (written("Jahr,julian day,tx", "{d.year},{doy},{v}"), "tx"),
    "YYYYDDD": (written("date,tx", "{d:%Y%j},{v}"), "tx"),
    "ISO ordinal": (written("date,tx", "{d:%Y-%j},{v}"), "tx"),
    "MJD": (SERIES.rename("tx").set_axis(pd.RangeIndex(58880, 58940, name="MJD")).to_csv(), "tx"),
}


@pytest.mark.parametrize(("text", "name"), ONE_SITE.values(), ids=ONE_SITE)
def test_a_table_of_one_site_is_one_series(opened, text, name):
    assert_holds(opened(text, variable=name)[name], SERIES)


@pytest.mark.parametrize("text", [DAYMET, POWER, OPEN_METEO], ids=["Daymet", "POWER", "Open-Meteo"])
def test_a_title_gives_the_position(opened, text):
    found = opened(text, text.replace("36.5", "40.5"))
    assert (found.lat.values.tolist(), found.lon.values.tolist()) == ([36.5, 40.5], [-84.3] * 2)


def test_degrees_and_minutes_in_a_title_are_not_taken_for_degrees(opened):
    assert "lat" not in opened(written("Lat 48°51' Lon 2°21'\ndate,tx", "{d:%F},{v}")).coords


@pytest.mark.parametrize("name", ["DWD", "NASA POWER"])
def test_a_publishers_code_is_missing(opened, name):
    text, name = ONE_SITE[name]
    found = opened(text.replace(str(SERIES.iloc[0]), "-999", 1), variable=name)[name]
    assert_holds(found, SERIES.mask(SERIES.index == DAYS[0]))
    assert "-999 was read as missing" in found.attrs["xlift_notes"]


def test_what_a_publisher_leaves_out_of_its_header_is_known(opened):
    assert opened(DWD)["TXK"].attrs["units"] == "degC"
    assert "TX in tenths" in opened(KNMI)["TX"].attrs["xlift_notes"]


def test_files_without_places_are_one_site_unless_their_names_are_stations(opened):
    files = [TOWNS[town].rename("tx").rename_axis("date").reset_index() for town in TOWNS]
    assert_holds(opened(files[0][:20], files[0][20:])["tx"], SERIES)
    with pytest.raises(XliftError, match="place_columns='file'"):
        opened(*files)
    found = opened(*files, place_columns="file")["tx"]
    assert found.station.values.tolist() == ["part0", "part1", "part2"]
    assert_holds(found, TOWNS)


def test_settings_name_the_columns_and_refusals_name_the_settings(opened):
    table = LONG.set_axis(["quand", "où", "heat"], axis=1)
    with pytest.raises(XliftError, match="quand, où, heat.* Give date_columns"):
        opened(table)
    with pytest.raises(XliftError, match="conflicting.* name it in place_columns"):
        opened(table, date_columns="quand")
    with pytest.raises(XliftError, match="place_columns names 'ici'.*: quand, où, heat"):
        opened(table, date_columns="quand", place_columns="ici")
    assert_holds(opened(table, date_columns="quand", place_columns="où")["heat"], TOWNS)
    bare = table.to_csv(index=False, header=False)
    assert_holds(opened(bare, date_columns="1", place_columns="2")["3"], TOWNS)


@pytest.mark.parametrize(
    ("header", "row"),
    [("a,b,c", "{d:%Y,%m,%d}"), ("a,b", "{d:%Y,%j}"), ("a,b", "{d:%F},06:00"), ("a", "{jd}")],
)
def test_named_date_columns_are_told_apart_by_their_number_and_content(opened, header, row):
    assert_holds(opened(written(f"{header},tx", row + ",{v}"), date_columns=header)["tx"], SERIES)


def test_named_place_columns_may_be_a_plane(opened):
    found = opened(CELLS.rename(columns={"x": "E", "y": "N"}), place_columns="E,N")
    xr.testing.assert_equal(found["heat"], HEAT)
    degrees = CELLS.rename(columns={"x": "geoLaenge", "y": "geoBreite"})
    found = opened(degrees, place_columns="geoBreite,geoLaenge")
    xr.testing.assert_equal(found["heat"], HEAT.rename(x="lon", y="lat"))


BY_DAY = TOWNS.T.rename_axis("station")
BY_MONTH = LONG.assign(year=2020, month=LONG.date.dt.month, day=LONG.date.dt.day).pivot(
    index=["station", "year", "month"], columns="day", values="heat"
)
WIDE = {
    "by station": TOWNS.to_csv(index_label="date"),
    "with units and a mean": TOWNS.assign(Mean=1).add_suffix(" (degC)").to_csv(index_label="date"),
    "french": "Maxima;;;\n" + TOWNS.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y") + ";;;\n",
    "by day": BY_DAY.to_csv() + "Total" + ",1" * 60 + "\n" + "," * 60 + "\n",
    "by day, unnamed": TOWNS.T.to_csv(date_format="%d/%m/%Y"),
    "by day, from R": BY_DAY.set_axis(DAYS.strftime("X%Y.%m.%d"), axis=1).to_csv(),
    "by day, two variables": pd.concat(
        [
            (BY_DAY + i).set_axis(DAYS.strftime(f"{name}_%Y%m%d"), axis=1)
            for i, name in ((1, "wind"), (0, "heat"))
        ],
        axis=1,
    ).to_csv(),
    "by day of the month": BY_MONTH.to_csv(),
    "by day of the month, filled": BY_MONTH.add_prefix("D").to_csv(na_rep="-99.9"),
}


@pytest.mark.parametrize("text", WIDE.values(), ids=WIDE)
def test_a_wide_table_reads_as_the_long_one(opened, text, monkeypatch):
    monkeypatch.setattr(melting, "BATCH_CELLS", 100)
    found = opened(text, variable="heat")["heat"]
    assert found.station.values.tolist() == list(TOWNS)
    assert_holds(found, TOWNS)


DAILY = pd.Series(np.arange(731.0), pd.date_range("2019", "2020-12-31"))
PARTS = DAILY.index
MONTHS = pd.date_range("2019", periods=12, freq="MS").strftime("%b")


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (
            {"year": PARTS.year, "day": PARTS.day},
            pd.Categorical.from_codes(PARTS.month - 1, MONTHS),
        ),
        ({"year": PARTS.year}, PARTS.day_of_year),
        ({"day": PARTS.day_of_year}, PARTS.year),
    ],
    ids=["months", "days of the year", "years"],
)
def test_the_header_may_hold_any_part_of_the_date(opened, rows, columns):
    table = pd.DataFrame({**rows, "part": columns, "tx": DAILY})
    text = table.pivot(index=list(rows), columns="part", values="tx").to_csv()
    assert_holds(opened(text, variable="tx")["tx"], DAILY)


def test_a_header_may_count_days_as_a_spreadsheet_does(opened):
    text = BY_DAY.set_axis(range(43862, 43922), axis=1).assign(code=7).to_csv()
    found = opened(text, date_format="excel")["value"]
    assert_holds(found, TOWNS)
    assert "left out, such as code" in found.attrs["xlift_notes"]


def test_rows_below_a_wide_header_give_positions(opened):
    text = WIDE["by station"].replace("Caen\n", "Caen\nlat,43.9,48.4,49.2\nlon,2.1,-4.5,-0.4\n")
    found = opened(text)["value"]
    assert found.lon.values.tolist() == [2.1, -4.5, -0.4]
    assert_holds(found, TOWNS)


def test_variables_of_one_site_are_not_taken_for_stations(opened):
    text = WIDE["by station"].replace("Brest", "tmin")
    assert list(opened(text)) == ["Albi", "tmin", "Caen"]
    with pytest.raises(XliftError, match="no variable 'heat'.*place_columns='header'"):
        opened(text, variable="heat")
    assert opened(text, place_columns="header").sizes["station"] == 3
    assert_holds(opened(WIDE["by station"], variable="Albi")["Albi"], SERIES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE["by station"] + "2020-04-01,1,hot,3\n", "Line 62 has 'hot' under Brest"),
        (WIDE["by station"] + "date,Caen,Albi,Brest\n", "Line 62 is a header"),
        (LONG.to_csv() + ",date,heat,station\n", "Line 182 is a header"),
        (BY_MONTH.to_csv(na_rep="4.5"), "Line 2 has '2020-2-30'"),
        (BY_MONTH.drop(columns=5).to_csv(), "No header names a date"),
    ],
    ids=["word", "other stations", "other order", "no such day", "day left out"],
)
def test_what_would_be_misread_is_refused_by_its_line(opened, text, message):
    with pytest.raises(XliftError, match=message):
        opened(text)


@pytest.mark.parametrize("heading", ["rain mm/day", "rain (mm/day)", "rain_mm/day"])
def test_a_heading_gives_its_unit_and_answers_to_either_name(opened, heading):
    for name in None, "rain", heading:
        [found] = opened(LONG.rename(columns={"heat": heading}), variable=name).values()
        assert found.attrs["units"] == "mm/day"
        assert_holds(found, TOWNS)


def test_names_in_two_unicode_forms_are_the_same(opened):
    text = LONG.to_csv(index=False).replace("Albi", "Alès").replace("heat", "température")
    lines = text.splitlines(keepends=True)
    other = unicodedata.normalize("NFD", "".join(lines[:1] + lines[90:]))
    for files in ["".join(lines[:90]), other], ["".join(lines[:90]) + other]:
        found = opened(*files)["température"]
        assert found.station.values.tolist() == ["Alès", "Brest", "Caen"]
        assert_holds(found, TOWNS)


LATER = CELLS.time > "2020-01-20"
ROUNDED = CELLS.round({"x": 2, "y": 2})
SINGLE = CELLS.assign(x=CELLS.x + 4e-7)
ROUNDINGS = {
    "one row": [CELLS.assign(x=CELLS.x + 0.001 * (CELLS.index == 0))],
    "one row along y": [CELLS.assign(y=CELLS.y - 0.01 * (CELLS.index == 50))],
    "later rows": [pd.concat([CELLS[~LATER], ROUNDED[LATER]])],
    "later file": [CELLS[~LATER], ROUNDED[LATER]],
    "overlapping file": [CELLS, SINGLE[LATER]],
    "other tile": [CELLS[CELLS.x < 4.5], CELLS.round({"y": 2})[CELLS.x > 4.5]],
}


@pytest.mark.parametrize("files", ROUNDINGS.values(), ids=ROUNDINGS)
def test_positions_that_differ_by_rounding_are_one_node(opened, files):
    found = opened(*files)["heat"]
    xr.testing.assert_equal(found, HEAT)
    xr.testing.assert_equal(found[3:, 1:, 2], HEAT[3:, 1:, 2])
    assert "only by rounding" in found.attrs["xlift_notes"]
    assert "have no row" not in found.attrs["xlift_notes"]


def test_rounding_hides_no_conflict(opened):
    with pytest.raises(XliftError, match="conflicting values"):
        opened(CELLS, ROUNDED.assign(heat=1))


def test_a_safran_row_a_metre_off_is_on_its_node(opened):
    text = "LAMBX;LAMBY;DATE;T\n600.01;24010;20200101;1\n600;24010;20200102;2\n760;24010;20200102;3"
    found = opened(text)["T"]
    assert found.x.values.tolist() == [60_000, 68_000, 76_000]
    assert found.values[:, 0, 0].tolist() == [1, 2]


@pytest.mark.parametrize("shift", [0.08, 0.125])
def test_a_row_off_the_lattice_is_named(opened, shift):
    with pytest.warns(XliftWarning, match=r"line 52 of part0.csv\) is off the lattice"):
        opened(CELLS.assign(x=CELLS.x + shift * (CELLS.index == 50)))


PLACED = LONG.assign(
    lat=LONG.station.map({"Albi": 43.9, "Brest": 48.4, "Caen": 49.2}),
    lon=LONG.station.map({"Albi": 2.1, "Brest": -4.5, "Caen": -0.4}),
)
REVISED = PLACED.date > "2020-03-10"


@pytest.mark.parametrize(
    "table",
    [
        PLACED.assign(lat=PLACED.lat + 0.05 * REVISED),
        PLACED.assign(lat=PLACED.lat + 0.001 * REVISED).drop(columns="station"),
        PLACED.assign(lat=PLACED.lat + 0.05 * REVISED).rename(
            columns={"station": "STATIONS_ID", "date": "MESS_DATUM"}
        ),
    ],
    ids=["named", "unnamed", "DWD"],
)
def test_a_station_whose_position_was_revised_is_one_series(opened, table):
    for files in [table], [table[REVISED], table[~REVISED]]:
        found = opened(*files)["heat"]
        assert found.lat.values.tolist() == [43.9, 48.4, 49.2]
        assert_holds(found, TOWNS)


def test_namesakes_stay_apart_if_they_are_far_or_report_together(opened):
    assert opened(PLACED.assign(lat=PLACED.lat + 3 * REVISED)).sizes["station"] == 6
    neighbours = PLACED.assign(lat=PLACED.lat + 0.001, heat=PLACED.heat + 1)
    assert opened(pd.concat([PLACED, neighbours])).sizes["station"] == 6
    assert opened(PLACED, neighbours).sizes["station"] == 6


def dated(year):
    """The cells, with another year in line 52."""
    days = CELLS.time.dt.strftime("%F")
    return CELLS.assign(time=days.mask(CELLS.index == 50, f"{year}-01-05"))


@pytest.mark.parametrize("year", ["9999", "0202"])
def test_an_impossible_year_is_refused_by_its_line(opened, year):
    with pytest.raises(XliftError, match=f"part1.csv: Line 52 is dated {year}-01-05"):
        opened(CELLS, dated(year))
    assert opened(dated(year), years=2020).sizes["time"] == 30


@pytest.mark.parametrize("year", ["2002", "2090"])
def test_a_lone_row_years_from_the_others_is_named_and_left_out(opened, year):
    with pytest.warns(XliftWarning, match=f"part0.csv: Line 52 is dated {year}-01-05"):
        found = opened(dated(year))["heat"]
    xr.testing.assert_equal(found, HEAT.where(np.arange(360).reshape(HEAT.shape) != 50))


def test_a_whole_day_years_from_the_others_is_named_and_kept(opened):
    with pytest.warns(XliftWarning, match="part1.csv: Line 2 is dated 2012-02-02"):
        assert opened(CELLS, CELLS[:12].assign(time="2012-02-02")).sizes["time"] == 31


def test_two_periods_far_apart_are_both_kept(opened):
    future = CELLS.assign(time=CELLS.time + pd.DateOffset(years=150))
    assert opened(CELLS, future[:120]).sizes["time"] == 40
