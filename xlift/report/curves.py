"""The picture of an exceedance curve."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from xlift.data.geometry import places
from xlift.errors import XliftError
from xlift.report import contents, style
from xlift.report.style import Figure

MOST_CURVES = 6


def exceedance_curve(curve: Any) -> Figure:
    """Draw a loss, or any number of scenarios or years, against its return period.

    Marks show the levels that rest on few scenarios, and those that events outside the set would
    change. A curve from synthetic years has its interval as a band, and one with `durations` has a
    line for each.

    Parameters
    ----------
    curve
        What `exceedance_curve` returns. Further dimensions give a panel each, up to six.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> events = record.extremes.simulate("tmax", return_period="1-inf", n_realizations=20)
    >>> hottest = events["tmax"].max(["y", "x"])
    >>> figure = xlift.plot.exceedance_curve(events.extremes.exceedance_curve(hottest))
    """
    wanted = "the result of exceedance_curve"
    found = contents.dataset(curve, wanted, "return_level", "annual_mean", "value_return_period")
    if not found["return_period"].ndim:
        raise XliftError("A curve needs its return_period dimension. Select periods with a list.")
    figure, parts = _panels(found)
    for panel, one, name in parts:
        draw = _draw_durations if "duration" in one.dims else _draw
        draw(panel, one, name)
    style.legend(figure, parts[0][0])
    return style.finished(figure, found.attrs)


def _panels(found: xr.Dataset) -> tuple[Figure, list[tuple[Axes, xr.Dataset, str]]]:
    """A panel for each curve, with that curve and its name. Durations share a panel."""
    sizes = dict(found["annual_mean"].sizes)
    if "over_days" in found.attrs:
        sizes.pop("duration", None)
    count = math.prod(sizes.values())
    if count > MOST_CURVES:
        raise XliftError(
            f"{count:,} curves are too many to draw. Select up to {MOST_CURVES}, as in "
            f"curve.isel({next(iter(sizes))}=[0])."
        )
    columns = 2 if count == 4 else min(count, 3)
    figure, panels = style.charts(-(-count // columns), columns, height=3.8)
    for spare in panels[count:]:
        spare.remove()
    parts = []
    for panel, index in zip(panels, np.ndindex(*sizes.values()), strict=False):
        place = dict(zip(sizes, index, strict=True))
        names = [f"{dim} {places.as_text(found[dim].values[i])}" for dim, i in place.items()]
        parts.append((panel, found.isel(place).sortby("return_period"), ", ".join(names)[:44]))
    return figure, parts


def _draw(panel: Axes, curve: xr.Dataset, name: str) -> None:
    periods, levels = curve["return_period"].values, curve["return_level"].values
    annual = "return_level_lower" in curve
    # The scenarios show the steps between the levels, and a little of what lies beyond them.
    own, values = curve["value_return_period"].values, curve["value"].values
    shown = own <= 2 * periods[-1]
    dots = "synthetic years" if annual else "scenarios"
    panel.plot(own[shown], values[shown], ".", color=style.PALE, label=dots)
    panel.plot(periods, levels, ".-", color=style.MODELLED, label="return level")
    if annual:
        _band(panel, curve, style.MODELLED, f"{100 * curve.attrs['confidence']:g}% interval")
    for flag, marker, colour, label in [
        ("too_thin", "o", style.GREY, "few years" if annual else "few scenarios"),
        ("incomplete", "x", style.OBSERVED, "events missing from the set"),
    ]:
        if flag in curve:
            where = curve[flag].values
            panel.plot(periods[where], levels[where], marker, color=colour, mfc="none", label=label)
    _label_axes(panel, curve, min([periods[0], *own[shown]]) / 1.2, 2 * periods[-1])

    mean = f"annual mean {style.number(curve['annual_mean'].item())}"
    if annual:
        bounds = (style.number(curve[f"annual_mean_{side}"].item()) for side in ("lower", "upper"))
        mean += " ({} to {})".format(*bounds)
    mean = f"{mean} {style.units(curve['value'].attrs)}".strip()
    if not annual:
        mean += ", incomplete" * curve["annual_mean_incomplete"].item()
        mean += ", from few scenarios" * curve["annual_mean_too_thin"].item()
    panel.set_title(f"{name}\n{mean}".strip(), size=style.SMALL)


def _draw_durations(panel: Axes, curves: xr.Dataset, name: str) -> None:
    """Depth, duration and frequency: a line for each duration."""
    periods = curves["return_period"].values
    colours = colormaps["viridis"](np.linspace(0, 0.8, curves.sizes["duration"]))
    for index, colour in enumerate(colours):
        curve = curves.isel(duration=index)
        levels, thin = curve["return_level"].values, curve["too_thin"].values
        days = style.period(curve["duration"].item(), "days")
        panel.plot(periods, levels, ".-", color=colour, label=days)
        panel.plot(periods[thin], levels[thin], "o", color=style.GREY, mfc="none")
        is_last = index == len(colours) - 1
        _band(panel, curve, colour, f"{100 * curve.attrs['confidence']:g}% interval" * is_last)
    _label_axes(panel, curves, periods[0] / 1.2, 1.2 * periods[-1])
    panel.set_title(name, size=style.SMALL)


def _band(panel: Axes, curve: xr.Dataset, colour: Any, label: str) -> None:
    periods = curve["return_period"].values
    lower, upper = curve["return_level_lower"].values, curve["return_level_upper"].values
    if periods.size == 1:
        panel.vlines(periods, lower, upper, color=colour, label=label)
    else:
        panel.fill_between(periods, lower, upper, color=colour, alpha=0.15, lw=0, label=label)


def _label_axes(panel: Axes, curve: xr.Dataset, shortest: float, longest: float) -> None:
    unit = curve["return_period"].attrs.get("units", "years")
    counting = curve.attrs.get("counting", "days")
    kind = curve.attrs.get("curve") or curve.attrs.get("over_days")
    what = f"{curve.attrs.get('variable', 'value')}{f', {kind}' if kind else ''}"
    panel.set(
        xscale="log",
        xlabel=f"return period ({unit}{f', counting {counting}' if counting != unit else ''})",
        ylabel=style.titled(what, curve["value"].attrs),
    )
    panel.set_xlim(shortest, longest)
    style.plain_ticks(panel.xaxis)
