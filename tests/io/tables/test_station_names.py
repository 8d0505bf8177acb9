import numpy as np
import pytest

from xlift import XliftError, XliftWarning, open_data


def table(tmp_path, rows, header="date,station,tmax", encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes("\n".join([header, *rows, ""]).encode(encoding))
    return tmp_path / "a.csv"


@pytest.mark.parametrize("position", ["", ",5.2,43.4"])
@pytest.mark.parametrize("slip", ["SAINT-ÉTIENNE", "saint etienne"])
def test_a_name_in_another_spelling_is_the_same_station(tmp_path, slip, position):
    names = [slip, "Saint-Étienne", "Saint-Étienne"]
    rows = [f"2001-01-0{day},{name},{day}{position}" for day, name in enumerate(names, 1)]
    found = open_data(table(tmp_path, rows, "date,station,tmax" + ",lon,lat" * bool(position)))
    assert found["station"].values.tolist() == ["Saint-Étienne"]
    np.testing.assert_array_equal(found["tmax"][:, 0], [1, 2, 3])
    assert "[stations-respelled]" in found["tmax"].attrs["xlift_notes"]


@pytest.mark.parametrize(
    "rows",
    [
        ["2001-01-01,a,1,5,43", "2001-01-01,A,2,5,43"],  # they differ on one day
        ["2001-01-01,a,1,5,43", "2001-01-02,A,2,5.1,43"],
        ["2001-01-01,1,1,5,43", "2001-01-02,-1,2,5,43"],
    ],
)
def test_stations_with_like_names_stay_apart(tmp_path, rows):
    assert open_data(table(tmp_path, rows, "date,station,tmax,lon,lat")).sizes["station"] == 2


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("Москва", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("東京", "shift_jis"),
        ("北京", "gbk"),
        ("Orléans", "cp850"),
        ("Orléans", "mac_roman"),
    ],
)
def test_a_name_in_another_code_page_is_refused_until_that_is_given(tmp_path, name, encoding):
    path = table(tmp_path, [f"2001-01-01,{name},1"], encoding=encoding)
    with pytest.raises(XliftError, match="Give its encoding"):
        open_data(path)
    assert open_data(path, encoding=encoding)["station"].item() == name


def test_a_name_that_may_be_garbled_is_shown(tmp_path):
    with pytest.warns(XliftWarning, match="read as cp1252, as in 'Plzeò'"):
        open_data(table(tmp_path, ["2001-01-01,Plzeň,1"], encoding="cp1250"))
