import pytest

from xlift.data.cf import units

SPELLINGS = [
    ("degC", "°C", "ºC", "C", "deg C", "degrees_Celsius", "Celsius", "℃", "DEGC"),
    ("K", "kelvin", "Kelvins", "degK", "degrees K"),
    ("degF", "°F", "F", "Fahrenheit"),
    ("mm", "MM", "millimetres", "mm/day", "mm d-1", "mmday-1", "kg m**-2", "kg/m2", "l/m2"),
    ("kg m-2 s-1", "kg/m^2/s", "mm s-1"),
    ("m/s", "m s-1", "m.s-1", "ms-1", "M/S", "meters/second"),
    ("km/h", "kph", "kmh-1"),
    ("mph", "mile/h"),
    ("knots", "kt"),
    ("m",),
    ("index", "Index"),
    ("ratio",),
]


@pytest.mark.parametrize("alike", SPELLINGS, ids=lambda alike: alike[0])
def test_spellings_of_one_unit_are_the_same_and_no_others_are(alike):
    every = [text for group in SPELLINGS for text in group]
    for one in alike:
        assert tuple(t for t in every if units.same({"units": one}, {"units": t})) == alike


def test_only_what_udunits_would_misread_is_respelled_for_cf():
    given = ["C", "°C", "degree_Celsius", "F", "K", "mm/day"]
    found = [units.for_cf({"units": text}) for text in given]
    assert found == ["degC", "degC", "degree_Celsius", "degF", "K", "mm/day"]
