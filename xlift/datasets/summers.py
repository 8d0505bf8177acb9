"""An invented country and its summers, for trying xlift without a download."""

import numpy as np
from scipy import fft, ndimage

SIDE = 1080.0  # km
DEGREES = 12  # of freedom: a day's anomalies share one scale, so heat is dependent in its extremes


class Fields:
    """Gaussian fields of unit variance, with Matérn correlations, on a square lattice."""

    def __init__(self, size: int, spacing: float, rng: np.random.Generator) -> None:
        self.size, self.rng = size, rng
        self.torus = fft.next_fast_len(size * 3 // 2 + 1, real=True)  # hides the wrap-around
        frequency = np.hypot(
            fft.fftfreq(self.torus, spacing)[:, None], fft.rfftfreq(self.torus, spacing)
        )
        self.wave = 2 * np.pi * frequency

    def filter(self, *parts: tuple[float, float, float]) -> np.ndarray:
        """For a sum of parts, each (share of the variance, range in km, smoothness)."""
        total = np.zeros_like(self.wave)
        for share, reach, smoothness in parts:
            power = (1 + (reach * self.wave) ** 2) ** -(smoothness + 1)
            total += share * power / fft.irfft2(power, (self.torus, self.torus))[0, 0]
        return np.sqrt(total).astype(np.float32)

    def draw(self, filter: np.ndarray) -> np.ndarray:
        noise = self.rng.standard_normal((self.torus, self.torus), np.float32)
        return fft.irfft2(fft.rfft2(noise) * filter, noise.shape)[: self.size, : self.size]


def country(spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The altitude in metres, NaN at sea, and the distance to the coast in km."""
    # Always drawn at one resolution, so that every spacing maps the same country.
    size, fine = 270, SIDE / 270
    fields = Fields(size, fine, np.random.default_rng(3))
    north, east = (np.indices((size, size)) + 0.5) / size - 0.5
    shore = np.hypot(north, east) + 0.045 * fields.draw(fields.filter((1, 70, 1.2)))
    land = shore < np.quantile(shore, 0.543)
    inland = ndimage.distance_transform_edt(land) * fine
    ranges = np.exp(-(((east - 0.22) / 0.09) ** 2) - ((north + 0.1) / 0.2) ** 2)
    ranges += 0.5 * np.exp(-(((east + 0.1) / 0.14) ** 2) - ((north + 0.17) / 0.07) ** 2)
    rough = np.exp(0.35 * fields.draw(fields.filter((1, 20, 1))))
    altitude = np.where(land, (200 + 1600 * ranges) * rough * -np.expm1(-inland / 50), np.nan)
    keep = ((np.arange(max(int(SIDE / spacing), 2)) + 0.5) * spacing / fine).astype(int)
    return altitude[np.ix_(keep, keep)], inland[np.ix_(keep, keep)]


def summers(day_of_year: np.ndarray, spacing: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Daily maximum temperature (day, y, x) in °C, to a tenth, and the altitude."""
    altitude, inland = country(spacing)
    rng = np.random.default_rng(seed)
    fields = Fields(len(altitude), spacing, rng)
    weather = fields.filter((0.985, 260, 1.5), (0.015, 20, 0.8))
    continental = -np.expm1(-inland / 60)
    normal = 26 - 6 * np.linspace(0, 1, len(altitude))[:, None] + 3 * continental - 0.006 * altitude
    spread = 2.3 + 1.1 * continental

    values = np.empty((day_of_year.size, *altitude.shape), np.float32)
    anomaly, mixing = fields.draw(weather), rng.standard_normal(DEGREES)
    for index, day in enumerate(day_of_year):
        memory = 0.72 if index and day == day_of_year[index - 1] + 1 else 0.0
        news = np.sqrt(1 - memory**2)
        anomaly = memory * anomaly + news * fields.draw(weather)
        mixing = memory * mixing + news * rng.standard_normal(DEGREES)
        student = anomaly / np.sqrt(np.mean(mixing**2))
        season = 7 * (np.cos(2 * np.pi * (day - 207) / 365.25) - 0.85)
        # Saturation bounds the tail, as it is for real temperatures.
        values[index] = np.round(normal + season + spread * 4.5 * np.tanh(student / 4.5), 1)
    return values, altitude
