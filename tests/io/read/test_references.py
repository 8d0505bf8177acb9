import pytest

from xlift import XliftError
from xlift.io.read.references import resolve
from xlift.settings import make


def trend(tmp_path, text, encoding="utf-8"):
    (tmp_path / "warming.csv").write_bytes(text.encode(encoding))
    return resolve(make({"trend": tmp_path / "warming.csv"}), None).trend


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# from a reanalysis\nyear,value\n2001,0.5\n2002,1.25\n,\n", "utf-8-sig"),
        ("année;écart, °C\r\n2001;0,5\r\n2002;1,25\r\n", "cp1252"),
        ("year\tvalue\r\n2001\t0,5\r\n2002\t1,25\r\n", "utf-16"),
        ('"year","value"\n2001,"0,5"\n2002,"1,25"\n', "utf-8"),
        ("2001,0.5\n2002,1.25\n", "utf-8"),
        ("Warming\n\nyear|value\r2001|0,5\r2002|1,25", "utf-16-be"),
        ("year  value\n2001  0.5\n2002  1.25\n", "utf-8"),
    ],
)
def test_a_trend_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert trend(tmp_path, text, encoding).to_series().to_dict() == {2001: 0.5, 2002: 1.25}


def test_a_name_is_no_pattern(tmp_path):
    for name, value in ("warming[12].csv", 3), ("warming1.csv", 7):
        (tmp_path / name).write_text(f"year,value\n2001,{value}\n")
    assert resolve(make({"trend": tmp_path / "warming[12].csv"}), None).trend.item() == 3
    with pytest.raises(XliftError, match="does not exist"):
        resolve(make({"trend": tmp_path / "warm*.csv"}), None)


def test_a_trend_may_be_dated(tmp_path):
    series = trend(tmp_path, "date,value\n2001-01-15,0.5\n2001-02-15,1\n")
    assert series["time"].dt.month.values.tolist() == [1, 2]


@pytest.mark.parametrize("text", ["", "year,value\n2001,0,5\n", "day,value\n01/02/2001,0.5\n"])
def test_a_trend_that_could_be_misread_is_refused(tmp_path, text):
    with pytest.raises(XliftError, match="the columns year and value"):
        trend(tmp_path, text)
