import numpy as np
import pytest
from scipy import stats

import xlift


def test_the_rain_has_dry_days_and_the_tail_it_was_given():
    record = xlift.demo_data(n_years=4, resolution=120, variable="pr")
    season = 1 + 0.2 * np.cos(2 * np.pi * (record["time"].dt.dayofyear - 290) / 365.25)
    scaled = (record["pr"] / season / (5 + 0.003 * record["altitude"])).values
    scaled = scaled[~np.isnan(scaled)]
    assert record.sizes["time"] == 4 * 365 + 1
    for level in 0, 1, 4:
        expected = 0.35 * stats.genpareto.sf(level, 0.1)
        assert np.mean(scaled > level) == pytest.approx(expected, rel=0.15)
    assert "synthetic" in record["pr"].attrs["xlift_notes"]
