"""Reads some events out of a record."""

import numpy as np
import xarray as xr

from xlift.data import stacks
from xlift.data.record import Record
from xlift.data.stacks import period_attrs
from xlift.stages.margins.review import warn_if_impossible
from xlift.stages.risk.fitted import RiskModel


def extract_events(record: Record, risk_model: RiskModel, starts: np.ndarray) -> xr.Dataset:
    """The events that start at some positions, on both scales. Holes in them stay holes."""
    duration = risk_model.duration
    days = record.take((starts[:, None] + np.arange(duration)).ravel())

    def label(data: np.ndarray, attrs: dict[str, str]) -> xr.DataArray:
        data = data.rechunk(-1) if hasattr(data, "rechunk") else data
        fields = data.T.reshape(starts.size, duration, -1)
        return stacks.label(
            fields, risk_model.space, "event", stacks.day_coordinate(duration), attrs
        )

    fields, all_margins = {}, risk_model.all_margins
    for (name, scores), margins, each in zip(
        all_margins.names, all_margins.each, (days, *days.companions), strict=True
    ):
        values = each.values.rechunk({1: -1}) if each.lazy else each.values
        uniform = margins.to_uniform(values, days.time.decimal_year)
        fields[name] = label(values, each.attrs)
        fields[scores] = label(uniform, stacks.UNIFORM_ATTRS | margins.orientation)
    risk, time = risk_model.series["risk"].values[starts], record.time
    periods = risk_model.distribution.period(risk_model.days[0][starts])
    # The user's name for time is kept, unless results need that name themselves.
    taken = time.name in ("event", "realization") or (time.name == "day" and duration > 1)
    origin = {}
    if time.members and time.member is not None:
        origin[time.members.name] = time.members.along("event", time.member[starts])
    events = xr.Dataset(
        {
            **fields,
            "risk": ("event", risk, risk_model.risk_attrs),
            "return_period": ("event", periods, period_attrs(risk_model.unit)),
        },
        {
            "event": ("event", np.arange(starts.size), {"long_name": "rank of the observed event"}),
            f"observed_{time.name}" if taken else time.name: (
                "event",
                time.labels.values[starts],
                {name: value for name, value in time.labels.attrs.items() if name != "axis"},
            ),
            **origin,
        },
        risk_model.attrs(),
    ).persist()
    outcome = (
        "They are taken to be at the endpoint; use estimator='predictive', or margins fitted on "
        "these years."
    )
    scores = events["uniform"].data
    warn_if_impossible(events.attrs, scores, risk_model.margins, "values in the events", outcome)
    return risk_model.climate().stamp(events, ["event"])
