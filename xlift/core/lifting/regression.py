"""The conditional model: a regression of each cell on the risk, on the days of high risk.

On the normal scale, a field z whose risk has the score R is

    z = intercept + (R - r0) · slope + residual_sd · e

where e is the event's own standardized residual field. This is the form of Heffernan and Tawn
(2004, doi:10.1111/j.1467-9868.2004.02050.x), with normal margins, and with the risk as the
conditioning variable. They multiply the whole residual by a power of that variable. Here three
scales of e each change with R at their own rate:

    log s_k(e) = log_scale_mean[k] + log_scale_slope[k] · (R - r_mean) + log_scale_residual[k]

The s_k are the root mean squares of e below its median, of e above its median, and of its
differences between successive days.
"""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from xlift.core.lifting.eofs import leading_eofs

LOWS, HIGHS, DAILY = range(3)  # the three scales

# Tuned on synthetic heat, wind and rain whose 100-year events are known.
SD_FLOOR = 0.5  # of the median residual_sd, added in quadrature: at a site there is none of its own
SLOPE_PRIOR_SD = 0.25  # of a normal prior, around 0, on each log_scale_slope
CLUSTER_SIZE = 2.0  # exceedances come in spells, so about so many count as one in that regression
# A scenario's log scales take these shares of its parent's departure and of another day's. The
# squares sum to 1.2 and not to 1, to allow for the error of the regression itself.
PARENT_SHARE, OTHER_SHARE = 0.7, 0.85

# Guards against a division by 0, or its logarithm.
LEAST_SD = 1e-3
LEAST_RISE = 1e-3
SCALE_OFFSET = 0.02


@dataclass(frozen=True, eq=False)
class ConditionalModel:
    """The fitted terms of the equations above, for one variable."""

    intercept: np.ndarray  # (day, cell): the mean score over all days
    slope: np.ndarray  # (day, cell)
    residual_sd: np.ndarray  # (day, cell)
    r0: float  # the R of an ordinary day
    r_mean: float  # the mean R of the exceedances
    highest_peak: float  # the most that any exceedance's e rises above its own median
    eofs: np.ndarray  # (eof, cell): the leading patterns of e
    log_scale_slope: np.ndarray  # (3,)
    log_scale_mean: np.ndarray  # (3,)
    log_scale_residuals: np.ndarray  # (exceedance, 3)

    @classmethod
    def fit(
        cls,
        exceedances: np.ndarray,
        risk_scores: np.ndarray,
        rank_scores: np.ndarray,
        ordinary: np.ndarray,
    ) -> Self:
        """Estimate the terms by the method of moments.

        The slope joins the mean of all days to the mean of the exceedances:

            slope = mean(z - intercept) / mean(R - r0)

        Least squares among the exceedances alone would be far noisier, and on all days they would
        describe ordinary weather.

        Parameters
        ----------
        exceedances
            (field, day, cell): normal scores of the fields whose risk passes a high threshold.
        risk_scores
            (field,): their R.
        rank_scores
            (field,): the normal quantiles of their plotting positions among all days. The line
            of R on these reaches r0 at 0, which is the median day.
        ordinary
            (field, day, cell): normal scores of a sample of all days.
        """
        r_mean = float(risk_scores.mean())
        r0 = r_mean - _ridge_slope(rank_scores, risk_scores, 0.0) * float(rank_scores.mean())
        intercept = _mean_of_present(ordinary, 0.0)
        anomaly = exceedances - intercept
        rise = np.maximum(risk_scores - r0, LEAST_RISE)[:, None, None]
        rise = np.where(np.isnan(exceedances), np.nan, rise)
        slope = _mean_of_present(anomaly, np.nan) / _mean_of_present(rise, np.nan)
        slope[np.isnan(slope)] = np.nanmean(slope)  # cells that no exceedance has seen

        departures = anomaly - rise * slope
        variance = _mean_of_present(departures**2, np.nan)
        typical = max(float(np.nanmedian(variance)), LEAST_SD**2)
        variance = np.where(np.isnan(variance), typical, variance)
        residual_sd = np.sqrt(variance + SD_FLOOR**2 * typical)

        residuals = departures / residual_sd
        log_scales = np.array([_log_scales(residual) for residual in residuals])
        penalties = CLUSTER_SIZE * log_scales.var(axis=0) / SLOPE_PRIOR_SD**2
        slopes = np.array(
            [_ridge_slope(risk_scores, *each) for each in zip(log_scales.T, penalties, strict=True)]
        )
        means = log_scales.mean(axis=0)
        return cls(
            intercept,
            slope,
            residual_sd,
            r0,
            r_mean,
            highest_peak=float(max(np.nanmax(each) - _median(each) for each in residuals)),
            eofs=leading_eofs(residuals),
            log_scale_slope=slopes,
            log_scale_mean=means,
            log_scale_residuals=log_scales - means - np.outer(risk_scores - r_mean, slopes),
        )

    def residual(self, scores: np.ndarray, risk_score: float) -> np.ndarray:
        """e = (z - intercept - (R - r0) · slope) / residual_sd, for z shaped (day, cell)."""
        return (scores - self._conditional_mean(risk_score)) / self.residual_sd

    def field(self, residual: np.ndarray | float, risk_score: float) -> np.ndarray:
        """z = intercept + (R - r0) · slope + residual_sd · e, which inverts `residual`."""
        return self._conditional_mean(risk_score) + self.residual_sd * residual

    def rescaled(
        self, residual: np.ndarray, observed: float, wanted: float, rng: np.random.Generator | None
    ) -> np.ndarray:
        """An event's residual, with the scales that it would have at another risk.

        Parameters
        ----------
        residual
            (day, cell): the event's e.
        observed, wanted
            The event's own R, and the target's.
        rng
            If given, the scales are blended with those of an exceedance drawn at random. A few
            parents then give as wide a range of contrasts as all the exceedances show.
        """
        factors = self._scale_factors(wanted) / self._scale_factors(observed)
        centred = residual - _median(residual)
        if rng is not None:
            expected = self.log_scale_mean + (observed - self.r_mean) * self.log_scale_slope
            own = _log_scales(residual) - expected
            other = rng.choice(self.log_scale_residuals)
            blend = np.exp((PARENT_SHARE - 1) * own + OTHER_SHARE * other)
            # One day's sharp peak at another's large scale would be like nothing observed.
            room = max(self.highest_peak / (np.nanmax(centred) + 1e-12), 1)
            blend[HIGHS] = min(blend[HIGHS], room)
            factors *= blend
        scaled = centred * np.where(centred < 0, factors[LOWS], factors[HIGHS])
        scaled += np.nanmean(residual) - np.nanmean(scaled)
        return _steadied(scaled, factors[DAILY] * _daily_change(residual))

    def on_cells(self, nearest: np.ndarray, weight: np.ndarray, fitted: np.ndarray) -> Self:
        """The model on other cells.

        Each takes the terms of its `nearest` cell by some `weight`, and for the rest the mean
        terms of the `fitted` cells.
        """

        def carried(term: np.ndarray) -> np.ndarray:
            mean = term[:, fitted].mean(axis=1, keepdims=True)
            return weight * term[:, nearest] + (1 - weight) * mean

        return dataclasses.replace(
            self,
            intercept=carried(self.intercept),
            slope=carried(self.slope),
            residual_sd=carried(self.residual_sd),
        )

    def _conditional_mean(self, risk_score: float) -> np.ndarray:
        return self.intercept + (risk_score - self.r0) * self.slope

    def _scale_factors(self, risk_score: float) -> np.ndarray:
        """The three scales at some R, over those at r_mean.

        A scale that grows does so along its tangent, which is the cautious extrapolation. One that
        shrinks follows the exponential, and so stays positive.
        """
        change = self.log_scale_slope * (risk_score - self.r_mean)
        return np.where(change > 0, 1 + change, np.exp(change))


def _log_scales(residual: np.ndarray) -> np.ndarray:
    """log s_k, for the three scales of a residual (day, cell)."""
    centred = residual[~np.isnan(residual)] - _median(residual)
    lows = _root_mean_square(np.minimum(centred, 0))
    highs = _root_mean_square(np.maximum(centred, 0))
    return np.log(np.array([lows, highs, _daily_change(residual)]) + SCALE_OFFSET)


def _steadied(residual: np.ndarray, most: float) -> np.ndarray:
    """An episode's residual, its days moved toward their mean until they change by `most`."""
    change = _daily_change(residual)
    if change <= most:
        return residual
    lasting = _mean_of_present(residual, np.nan)
    return lasting + (residual - lasting) * most / change


def _daily_change(residual: np.ndarray) -> float:
    return _root_mean_square(np.diff(residual, axis=0))


def _root_mean_square(values: np.ndarray) -> float:
    """Of the values present; 0 if there is none."""
    present = values[~np.isnan(values)]
    return float(np.sqrt((present**2).sum() / max(present.size, 1)))


def _mean_of_present(fields: np.ndarray, otherwise: float) -> np.ndarray:
    """The mean along the first axis, without NaN."""
    present = ~np.isnan(fields)
    count = present.sum(axis=0, dtype=np.int32)
    return np.where(count > 0, fields.sum(axis=0, where=present) / np.maximum(count, 1), otherwise)


def _median(values: np.ndarray) -> float:
    return float(np.median(values[~np.isnan(values)]))


def _ridge_slope(x: np.ndarray, y: np.ndarray, penalty: float) -> float:
    """The b that minimizes Σ (y - a - b·x)² + penalty · b²."""
    x = x - x.mean()
    return float((x * y).sum() / ((x * x).sum() + penalty + 1e-12))
