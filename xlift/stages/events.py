"""Algorithm 5, step 3: the observed extreme events."""

import numpy as np
import xarray as xr

from xlift.core.events import decluster
from xlift.errors import XliftError, warn
from xlift.settings import Settings
from xlift.stages import results
from xlift.stages.model import Model
from xlift.stages.record import Record
from xlift.stages.risk import RISK_ATTRS, period_attrs


def choose_events(model: Model, settings: Settings) -> np.ndarray:
    """The positions in the record at which the events start, most extreme first."""
    risk, day = model.series["risk"].values, model.series["day_number"].values
    starts = decluster(risk, day, settings.duration - 1 + settings.separation)
    if settings.min_return_period is None:
        if starts.size < settings.n_events:
            raise XliftError(
                f"n_events is {settings.n_events:,}, but the record holds only {starts.size:,} "
                f"with enough data and a separation of {settings.separation}. Ask for fewer."
            )
        return starts[: settings.n_events]
    periods = model.frequency.period(risk[starts])
    if periods[0] <= settings.min_return_period:
        raise XliftError(
            f"No event has a return period above {settings.min_return_period:g} {model.unit}; the "
            f"longest is {periods[0]:.3g}. Lower min_return_period, or give n_events instead."
        )
    return starts[periods > settings.min_return_period]


def extract_events(record: Record, model: Model, starts: np.ndarray) -> xr.Dataset:
    """The events that start at some positions, on both scales. Holes in them stay holes."""
    duration = model.series.attrs["duration"]
    days = record.take((starts[:, None] + np.arange(duration)).ravel())
    values = days.values.rechunk({1: -1}) if days.lazy else days.values
    uniform = model.margins.to_uniform(values, days.time.decimal_year)

    def label(data: np.ndarray, attrs: dict[str, str]) -> xr.DataArray:
        data = data.rechunk(-1) if hasattr(data, "rechunk") else data
        fields = data.T.reshape(starts.size, duration, -1)
        return results.label(fields, model.space, "event", results.day_coordinate(duration), attrs)

    risk, time = model.series["risk"].values[starts], record.time
    # The user's name for time is kept, unless results need that name themselves.
    taken = time.name in ("event", "realization") or (time.name == "day" and duration > 1)
    events = xr.Dataset(
        {
            record.name: label(values, record.attrs),
            "uniform": label(uniform, results.UNIFORM_ATTRS),
            "risk": ("event", risk, RISK_ATTRS),
            "return_period": ("event", model.frequency.period(risk), period_attrs(model.unit)),
        },
        {
            "event": ("event", np.arange(starts.size), {"long_name": "rank of the observed event"}),
            f"observed_{time.name}" if taken else time.name: (
                "event",
                time.labels.values[starts],
                {name: value for name, value in time.labels.attrs.items() if name != "axis"},
            ),
        },
        model.attrs(),
    ).persist()
    if count := int(model.margins.beyond_endpoint(events["uniform"].data).sum()):
        warn(
            events.attrs,
            f"{count:,} values in the events lie beyond the endpoint of their margins, which call "
            "them impossible. They are taken to be at the endpoint; use estimator='predictive', "
            "or margins fitted on these years.",
        )
    else:
        results.warn_if_unheard_of(events.attrs, events["uniform"].data)
    return events
