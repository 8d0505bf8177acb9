import subprocess
import sys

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


ORDINARY = [text for texts, unit in units.ORDINARY.items() if unit for text in texts.split("|")]
RARER = ["inches", "0.1 mm", "1e-3 m", "cm/day", "ft s-1", "MJ m-2 d-1", "K/day", "kg.m-2.s-1"]


@pytest.mark.long
@pytest.mark.parametrize("text", [*ORDINARY, *RARER])
def test_a_unit_means_what_it_does_to_udunits(text):
    udunits = pytest.importorskip("cf_units")
    ours = units._literal(text)
    base = " ".join(f"{name}{power:g}" for name, power in ours.powers) or "1"
    assert udunits.Unit(text).convert(2.0, base) == pytest.approx(2 * ours.scale + ours.offset)


@pytest.mark.long
def test_every_spelling_is_exported_as_udunits_reads_it():
    udunits = pytest.importorskip("cf_units")
    for alike in (*SPELLINGS[:3], *SPELLINGS[5:9]):
        written = [udunits.Unit(units.for_cf({"units": text})) for text in alike]
        assert [unit.convert(2.0, written[0]) for unit in written] == pytest.approx(
            [2] * len(alike)
        )


@pytest.mark.parametrize(
    "text",
    ["dBZ", "dB", "lg(re 1 mW)", "9**9**9**9", "m/0", "((", "days since 2001-01-01", "neper"],
)
def test_what_is_no_multiple_of_a_unit_has_no_factor(text):
    assert units.parsed({"units": text}) is None
    assert not units.is_rate({"units": text})


@pytest.mark.long
def test_ordinary_units_load_no_definitions():
    program = """
from xlift.data.cf import kinds, units
for text in "degC", "K", "mm", "kg m**-2 s**-1", "m s-1", "degrees_east", "%", "":
    kinds.is_amount("v", {"units": text})
assert units._registry.cache_info().misses == 0
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
