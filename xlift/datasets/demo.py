"""A synthetic record, for the demo, the examples and the tests."""

import numpy as np
import xarray as xr

from xlift.datasets.storms import rain
from xlift.datasets.summers import summers
from xlift.errors import coded, words_of
from xlift.settings import check, checks

SYNTHETIC = "This record is synthetic: an invented country with invented summers, not observations."
SYNTHETIC_RAIN = SYNTHETIC.replace("summers", "rain")
ATTRS = {
    "tmax": {
        "standard_name": "air_temperature",
        "long_name": "daily maximum temperature (synthetic)",
        "units": "degC",
        "xlift_notes": coded("synthetic", SYNTHETIC),
    },
    "pr": {
        "standard_name": "lwe_thickness_of_precipitation_amount",
        "long_name": "daily rain (synthetic)",
        "units": "mm",
        "xlift_notes": coded("synthetic", SYNTHETIC_RAIN),
    },
}


def demo_data(
    *, n_years: int = 7, resolution: float = 8, seed: int = 0, variable: str = "tmax"
) -> xr.Dataset:
    """Make a synthetic record of daily maximum temperature, `tmax`, from June to September.

    It has a coast, relief (`altitude`), persistence, and heat that covers wide areas at once. The
    defaults give the size of the paper's record: about 9,900 land cells by 854 days.

    Parameters
    ----------
    n_years : int, default 7
        The number of years, from 2010.
    resolution : float, default 8
        The side of a cell, in km.
    seed : int, default 0
        Of the weather; the country stays the same.
    variable : str, default 'tmax'
        "pr" gives daily rain instead, all year round, with dry days and a heavy tail.

    Returns
    -------
    xarray.Dataset
        The variable as (time, y, x), and `altitude`.

    Examples
    --------
    >>> dict(demo_data(n_years=2, resolution=80).sizes)
    {'time': 244, 'y': 13, 'x': 13}
    """
    n_years = check("n_years", checks.whole(1, 250), n_years)
    resolution = check("resolution", checks.number("[4, 270]"), resolution)
    seed = check("seed", checks.whole(0, 2**63 - 1), seed)
    days = xr.date_range("2010-01-01", f"{2009 + n_years}-12-31")
    if check("variable", checks.one_of(*ATTRS), variable) == "tmax":
        days = days[days.month.isin([6, 7, 8, 9])]
    weather = summers if variable == "tmax" else rain
    values, altitude = weather(days.day_of_year.values, resolution, seed)
    metres = (np.arange(len(altitude)) + 0.5) * resolution * 1000
    return xr.Dataset(
        {
            variable: (("time", "y", "x"), values, ATTRS[variable]),
            "altitude": (("y", "x"), altitude, {"long_name": "altitude (synthetic)", "units": "m"}),
        },
        {"time": days}
        | {
            n: (n, metres, {"standard_name": f"projection_{n}_coordinate", "units": "m"})
            for n in "yx"
        },
        {"title": words_of(ATTRS[variable]["xlift_notes"])},
    )
