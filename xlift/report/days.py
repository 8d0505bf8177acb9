"""The picture of a record's days, ranked by their risk."""

import calendar
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from xlift.data import stacks
from xlift.data.cf import axes
from xlift.data.members import recognition
from xlift.data.time.timeline import POOLED, Timeline
from xlift.errors import XliftError
from xlift.report import contents, lettering, style
from xlift.report.style import Figure

BREAK = 21  # days: a longer gap, such as the winter between two summers, is drawn this wide
BAND = "#F1F3F5"
MOST_NAMED = 12  # events
LETTERS = 10  # to an inch of the figure, along the axis


def risk(periods: Any, events: Any = None) -> Figure:
    """Draw each day's risk, as its return period, and mark the events.

    Parameters
    ----------
    periods
        What `return_period` returns for a record, or the risk group of a store.
    events
        What `events` returns for the same record, or that group of a store.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.risk(record.extremes.return_period("tmax"))
    """
    wanted = "the result of return_period, or the risk group of a store"
    found = contents.dataset(periods, wanted, "return_period")
    series = found["return_period"].compute()
    series = _end_to_end(series) if series.ndim == 2 else series
    if series.ndim != 1:
        raise XliftError(f"Expected one return period a day; got {series.ndim} dimensions.")
    name, unit = axes.time_coordinate(series), series.attrs.get("units", "years")
    member = recognition.labels_in(series)
    series = series if name is None or member is not None else series.sortby(name)
    own = [n for n, c in series.coords.items() if c.ndim and not recognition.is_own(c)]
    labels = series[name or (series.dims[0] if member is None else own[0])]
    figure, [panel] = style.charts(height=3.2)
    if name is None or unit != "years":
        x = np.arange(series.size)
        panel.plot(x, series.values, ".", markersize=3, color=style.MODELLED)
        panel.set_xlabel(f"{labels.name}, in order")
    elif member is not None:
        x = _draw_members(panel, series, member)
    else:
        x = _draw_days(panel, series, Timeline.of(series, name))
    if events is not None:
        _mark(panel, contents.dataset(events, "the result of events", "event"), labels, x, series)
    panel.set(yscale="log", ylabel=f"return period ({unit})")
    panel.margins(x=0.01, y=0.1)
    style.plain_ticks(panel.yaxis)
    return style.finished(figure, found.attrs)


def _end_to_end(series: xr.DataArray) -> xr.DataArray:
    """An ensemble's series as a store holds it, one member after another."""
    others = [dim for dim in series.dims if not recognition.is_label(dim, series[dim])]
    time = axes.time_coordinate(series) or (others[0] if len(others) == 1 else None)
    if time is None:
        return series
    [along] = series[time].dims
    [dim] = set(series.dims) - {along}
    own = recognition.Members.of(series, str(dim), str(along))
    member, day = np.divmod(np.arange(series.size), series.sizes[along])
    coords = {time: (POOLED, series[time].values[day]), own.name: own.along(POOLED, member)}
    values = series.transpose(dim, along).values.ravel()
    return xr.DataArray(values, coords, POOLED, attrs=series.attrs)


def _those_that_fit(names: list[str]) -> slice:
    letters = sum(len(name) + 3 for name in names)
    return slice(None, None, math.ceil(letters / (LETTERS * style.width())))


def _draw_members(panel: Axes, series: xr.DataArray, member: xr.DataArray) -> np.ndarray:
    """Draw each member's days in a band of its own, and return their places on the axis."""
    x, labels = np.arange(series.size, dtype=float), member.values
    first = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    last = np.append(first[1:], x.size) - 1
    line = (np.insert(values, first[1:], np.nan) for values in (x, series.values))
    panel.plot(*line, linewidth=0.7, color=style.MODELLED)
    names = [contents.short_label(label) for label in labels[first]]
    every = _those_that_fit(names)
    panel.set_xticks(((first + last) / 2)[every], names[every])
    for a, b in zip(first[::2], last[::2], strict=True):
        panel.axvspan(a, b, color=BAND, linewidth=0, zorder=0)
    panel.set_xlabel("member, each with its days in order")
    return x


def _draw_days(panel: Axes, series: xr.DataArray, time: Timeline) -> np.ndarray:
    """Draw the days as a line that breaks at each gap, and return their places on the axis."""
    steps = np.diff(time.day, prepend=time.day[0])
    x, gaps = np.minimum(steps, BREAK).cumsum().astype(float), np.flatnonzero(steps > 1)
    line = (np.insert(values, gaps, np.nan) for values in (x, series.values))
    panel.plot(*line, linewidth=0.7, color=style.MODELLED)
    if not axes.is_dated(time.labels):
        panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        panel.xaxis.set_major_formatter(lambda at, _: f"{np.interp(at, x, time.day):.0f}")
        panel.set_xlabel(time.name)
        return x
    date = series[time.name].dt
    year, month = date.year.values, date.month.values
    by_month = np.unique(time.year).size == 1
    groups = 12 * year + month if by_month else time.year
    first = np.unique(groups, return_index=True)[1]
    last = np.append(first[1:], x.size) - 1
    names = [
        f"{calendar.month_abbr[month[a]]} " * by_month
        + f"{year[a]}"
        + f"–{year[b] % 100:02}" * bool(year[b] > year[a])
        for a, b in zip(first, last, strict=True)
    ]
    every = _those_that_fit(names)
    if (steps <= BREAK).all():
        panel.set_xticks(x[first][every], names[every])
        return x
    panel.set_xticks(((x[first] + x[last]) / 2)[every], names[every])
    for a, b in zip(first[every], last[every], strict=True):
        panel.axvspan(x[a], x[b], color=BAND, linewidth=0, zorder=0)
    panel.set_xlabel("(long gaps in the record are left out)", color=style.GREY)
    return x


def _mark(
    panel: Axes, events: xr.Dataset, labels: xr.DataArray, x: np.ndarray, series: xr.DataArray
) -> None:
    dates = stacks.observed_on(events)
    found = [] if dates is None else [np.flatnonzero(labels.values == d) for d in dates.values]
    ours, theirs = recognition.labels_in(series), recognition.labels_in(events)
    if found and ours is not None and theirs is not None:
        found = [d[ours.values[d] == m] for d, m in zip(found, theirs.values, strict=True)]
    if dates is None or not all(day.size for day in found):
        raise XliftError("These events are not days of this record. Give both from the same data.")
    days = [day[0] for day in found]
    at = x[days], series.values[days]
    panel.plot(*at, "o", markersize=5, color=style.OBSERVED, label="events")
    numbers = events["event"].values[:MOST_NAMED]
    # In about the size of a digit.
    places = np.column_stack(
        [at[0] / (np.ptp(x) or 1) / 0.18 * style.width(), np.log10(at[1]) / 0.25]
    )
    for rank, (number, *point) in enumerate(zip(numbers, *at, strict=False)):
        apart = places[rank] - places[:rank]
        near = apart[np.abs(apart).max(axis=1) < 1]
        # Above its point, or, in a crowd, on the side away from the others.
        shift = (math.copysign(9, near[:, 0].sum()), -3) if near.size else (0, 5)
        beside: dict[str, Any] = {"xytext": shift, "textcoords": "offset points"}
        panel.annotate(str(number), tuple(point), fontsize=style.SMALL, ha="center", **beside)
    if style.is_narrow():  # the maps give the dates
        return
    origins = contents.origins(events.isel(event=slice(MOST_NAMED)), ", ") or []
    key = [
        f"{n}:  {lettering.shortened(origin, 45)}"
        for n, origin in zip(numbers, origins, strict=True)
    ]
    key += [f"and {dates.size - MOST_NAMED:,} more"] * (dates.size > MOST_NAMED)
    text = "\n".join(["Events", *key])
    panel.text(
        1.02, 1, text, transform=panel.transAxes, va="top", size=style.SMALL, linespacing=1.4
    )
