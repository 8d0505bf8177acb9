"""The picture of an exceedance curve."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xlift.data.geometry import places
from xlift.errors import XliftError
from xlift.report import contents, style
from xlift.report.style import Figure

MOST_CURVES = 6


def exceedance_curve(curve: Any) -> Figure:
    """Draw a loss, or any number of the scenarios, against its return period.

    Marks show the levels that rest on few scenarios, and those that events outside the set would
    change.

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
    means = found["annual_mean"]
    if means.size > MOST_CURVES:
        raise XliftError(
            f"{means.size:,} curves are too many to draw. Select up to {MOST_CURVES}, as in "
            f"curve.isel({means.dims[0]}=[0])."
        )
    columns = 2 if means.size == 4 else min(means.size, 3)
    figure, panels = style.charts(-(-means.size // columns), columns, height=3.8)
    for panel, index in zip(panels, np.ndindex(means.shape), strict=False):
        place = dict(zip(means.dims, index, strict=True))
        names = [f"{dim} {places.as_text(found[dim].values[i])}" for dim, i in place.items()]
        _draw(panel, found.isel(place).sortby("return_period"), ", ".join(names)[:44])
    for spare in panels[means.size :]:
        spare.remove()
    style.legend(figure, panels[0])
    return style.finished(figure, found.attrs)


def _draw(panel: Axes, curve: xr.Dataset, name: str) -> None:
    periods, levels = curve["return_period"].values, curve["return_level"].values
    # The scenarios show the steps between the levels, and a little of what lies beyond them.
    own, values = curve["value_return_period"].values, curve["value"].values
    shown = own <= 2 * periods[-1]
    panel.plot(own[shown], values[shown], ".", color=style.PALE, label="scenarios")
    panel.plot(periods, levels, ".-", color=style.MODELLED, label="return level")
    for flag, marker, colour, label in [
        ("too_thin", "o", style.GREY, "few scenarios"),
        ("incomplete", "x", style.OBSERVED, "events missing from the set"),
    ]:
        where = curve[flag].values
        panel.plot(periods[where], levels[where], marker, color=colour, mfc="none", label=label)

    unit, attrs = curve["return_period"].attrs.get("units", "years"), curve["value"].attrs
    panel.set(
        xscale="log",
        xlabel=f"return period ({unit}, counting {curve.attrs.get('counting', 'days')})",
        ylabel=style.titled(curve.attrs.get("variable", "value"), attrs),
    )
    panel.set_xlim(min([periods[0], *own[shown]]) / 1.2, 2 * periods[-1])
    style.plain_ticks(panel.xaxis)
    mean = f"annual mean {style.number(curve['annual_mean'].item())} {style.units(attrs)}".strip()
    mean += ", incomplete" * curve["annual_mean_incomplete"].item()
    mean += ", from few scenarios" * curve["annual_mean_too_thin"].item()
    panel.set_title(f"{name}\n{mean}".strip(), size=style.SMALL)
