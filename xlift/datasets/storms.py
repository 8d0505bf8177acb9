"""Invented rain over the invented country, for trying xlift without a download."""

import numpy as np
from scipy import special

from xlift.datasets.summers import Fields, country

WET = 0.35  # the share of days, in any cell
SHAPE = 0.1  # of the wet days' Pareto law: a heavy tail, as rain has
MEMORY = 0.4  # from one day to the next, so that some storms last


def rain(day_of_year: np.ndarray, spacing: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Daily rain (day, y, x) in mm, to a tenth, and the altitude. Hills and autumns get most."""
    altitude, _ = country(spacing)
    rng = np.random.default_rng(seed)
    fields = Fields(len(altitude), spacing, rng)
    weather = fields.filter((0.9, 120, 1.5), (0.1, 20, 1))
    scale = 5 + 0.003 * altitude

    values = np.empty((day_of_year.size, *altitude.shape), np.float32)
    anomaly = fields.draw(weather)
    for index, day in enumerate(day_of_year):
        anomaly = MEMORY * anomaly + np.sqrt(1 - MEMORY**2) * fields.draw(weather)
        passing = np.minimum(special.ndtr(-anomaly) / WET, 1)
        season = 1 + 0.2 * np.cos(2 * np.pi * (day - 290) / 365.25)
        values[index] = np.round(season * scale * (passing**-SHAPE - 1) / SHAPE, 1)
    return values, altitude
