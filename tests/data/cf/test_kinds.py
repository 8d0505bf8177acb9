import pytest

from xlift.data.cf.kinds import variable_kind
from xlift.settings import make
from xlift.stages.margins import choices

RAIN, WIND, HEAT, OTHER = "precipitation", "wind speed", "temperature", "any variable"


@pytest.mark.parametrize(
    ("name", "units", "long_name", "kind"),
    [
        ("PRECT", "m/s", "", RAIN),
        ("v1", "m s-1", "Total (convective and large-scale) precipitation rate (liq + ice)", RAIN),
        ("RR", "0.1 mm", "", RAIN),
        ("rain mm/day", "", "", RAIN),
        ("x", "kg m**-2 s**-1", "Mean total precipitation rate", RAIN),
        ("prw", "kg m-2", "Precipitable water", OTHER),
        ("pop", "%", "Probability of precipitation", OTHER),
        ("tp", "s", "Peak period", OTHER),
        ("pr", "hPa", "", OTHER),
        ("U10", "m/s", "10m wind speed", WIND),
        ("u10", "m s**-1", "10 metre U wind component", OTHER),
        ("fg10", "m s**-1", "10 metre wind gust since previous post-processing", WIND),
        ("wind_dir", "degrees", "", OTHER),
        ("QRUNOFF", "m/s", "total liquid runoff", OTHER),
        ("speed", "knots", "", WIND),
        ("v", "m/s", "", OTHER),
        ("x", "", "Daily maximum temperature", HEAT),
        ("x", "degC", "Wind chill", HEAT),
    ],
)
def test_names_and_units_tell_the_kind_together(name, units, long_name, kind):
    assert variable_kind(name, {"units": units, "long_name": long_name}) == kind


def test_a_standard_name_outranks_the_other_names():
    assert variable_kind("wind", {"standard_name": "sea_water_speed", "units": "m/s"}) == OTHER
    assert variable_kind("wind", {"standard_name": "lwe_precipitation_rate"}) == RAIN


def test_a_note_says_when_the_kind_is_unknown_or_guessed():
    def notes(name, units, **settings):
        return choices.resolve(name, {"units": units}, make(settings)).get("xlift_notes", "")

    assert "kind of flow is unknown" in notes("flow", "m3/s")
    assert "wind speed by its units alone" in notes("speed", "m/s")
    assert notes("gust", "m/s") == notes("flow", "m3/s", shape_prior=(0, 1)) == ""
