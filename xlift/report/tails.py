"""Pictures of the margins: their parameters, one cell's fit, and return levels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xlift.core.margins.arrays import Status
from xlift.data.cf import axes
from xlift.data.geometry import places
from xlift.data.geometry.space import Space
from xlift.data.members import recognition
from xlift.data.record import Record
from xlift.errors import XliftError
from xlift.report import contents, maps, style
from xlift.report.ground import Ground
from xlift.report.maps import Map
from xlift.report.region import Region, outlined
from xlift.report.style import Figure
from xlift.settings.reading import RecordOptions
from xlift.stages.margins import Margins

FITTED = "the result of fit, or the margins group of a store"
MOST_CELLS = 6  # of a validation's sample
REACH = 100  # times the record's length, to which a cell's curve is drawn


def margins(margins: Any) -> Figure:
    """Map the scale and the shape of each cell's Pareto tail.

    The shape is blue where it is negative, and the tail bounded; it is red where the tail is heavy.

    Parameters
    ----------
    margins
        What `fit` returns, or that group of a store.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.margins(record.extremes.fit("tmax"))
    """
    fitted = contents.dataset(margins, FITTED, "scale", "shape")
    (space, scale), (_, shape) = (contents.on_cells(fitted, name) for name in ("scale", "shape"))
    ground = Ground.of(space)
    scales, shapes = Map(ground, scale, "Scale"), Map(ground, shape, "Shape")
    figure, left, right = maps.pair(scales, shapes)
    label = style.titled("scale", fitted["scale"].attrs)
    maps.paint([left], [scales], maps.linear(scale, "viridis_r"), label)
    signed = maps.linear(np.append(shape, -shape), "RdBu_r")
    maps.paint([right], [shapes], signed, "shape (no unit)", style.span(np.append(shape, 0)))
    return style.finished(outlined(figure, Region.of(None, margins, space)), fitted.attrs)


def cell_fit(data: xr.Dataset | xr.DataArray, margins: Any, *, site: Any = None) -> Figure:
    """Draw one cell's values against its fitted density, and against its return levels.

    Parameters
    ----------
    data
        Daily values on the margins' cells: those that were fitted, or other years.
    margins
        What `fit` returns, or that group of a store. If they have a season or a trend, all values
        are carried to the date of the most extreme one.
    site
        The cell, such as 'lon=5.4,lat=43.3' or {'station': 'Amos'}. By default the one that holds
        the record's most extreme value.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.cell_fit(record, record.extremes.fit("tmax"))
    """
    fitted = contents.dataset(margins, FITTED, "status")
    record = _record(data, Margins.from_dataset(fitted))
    whole = Margins.from_dataset(fitted, record)
    sign, status = whole.sign, np.asarray(whole.arrays["status"])
    extreme = np.where(
        status == Status.FITTED, sign * np.asarray(whole.arrays["most_extreme"]), -np.inf
    )
    cell = int(extreme.argmax()) if site is None else contents.site_cell(record.space, site)
    name, values = places.name_of(record.space, cell), np.asarray(record.values[cell], float)
    if status[cell] != Status.FITTED or np.isnan(values).all():
        cause = Status(status[cell]).name.lower() if status[cell] else "empty in these data"
        raise XliftError(f"The cell at {name} has no fit to draw ({cause}). Choose another site.")

    arrays = {key: np.asarray(array[[cell]]) for key, array in whole.arrays.items()}
    own = Margins(Space((), (), {}, {}, {}), whole.attrs, arrays, whole.design)
    when = None
    if not own.stationary:
        scores = own.to_uniform(values[None], record.time.decimal_year)
        day = int(np.nanargmax(scores))
        when = record.time.take(np.array([day])).decimal_year
        values = own.from_uniform(scores, when)[0]
        date = xr.DataArray(record.time.labels[day], name=record.time.name)
        name += f", with all values carried to {contents.when(date)}"
    values = values[~np.isnan(values)]

    figure, (left, right) = style.charts(1, 2)
    label = style.titled(own.variable, own.variable_attrs)
    _density(left, values, own, when, label)
    dated = not math.isnan(record.time.per_year)
    per_year, unit = (record.time.per_year, record.time.unit) if dated else (1, "days")
    days = np.geomspace(2, REACH * values.size, 200)
    ranked = (values.size + 1) / np.arange(1, values.size + 1)
    cautious, central = (m.from_uniform(-1 / days[None], when)[0] for m in (own, own.plug_in()))
    right.plot(days / per_year, cautious, color=style.MODELLED, label="fitted")
    if not np.allclose(central, cautious):
        lines = [*right.lines, *right.plot(days / per_year, central, **style.CENTRAL)]
        names = [style.CAUTIOUS, style.CENTRAL["label"]]
        right.legend(lines, names, frameon=False, fontsize=style.SMALL)
    _observed(
        right, ranked[ranked >= 2] / per_year, sign * np.sort(sign * values)[::-1][ranked >= 2]
    )
    _period_axes(right, unit, label)
    left.legend(frameon=False, fontsize=style.SMALL)
    figure.suptitle(name, fontsize=style.SMALL + 1)
    return style.finished(figure, fitted.attrs)


def return_levels(levels: Any, *, site: Any = None) -> Figure:
    """Draw return levels, with their intervals if they have any.

    The cautious level allows for the uncertainty of the fit, and is passed as often as it says.
    The central estimate beside it is as likely too high as too low.

    Parameters
    ----------
    levels
        What `return_level` returns, which is mapped; or a validation, whose first cells are drawn
        against the return period, with their observations.
    site
        For the result of `return_level`: draw this one cell against the return period.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.return_levels(record.extremes.return_level("tmax"))
    """
    wanted = "the result of return_level or validate"
    found = contents.dataset(levels, wanted, "return_level", "return_period")
    found = found if found["return_period"].ndim else found.expand_dims("return_period")
    if "tail" in found.dims:
        raise XliftError("These levels are of both ends. Draw one, such as .sel(tail='lower').")
    if "tail" in found.coords:
        found = found.drop_vars("tail").assign_attrs(tail=found["tail"].item())
    found = found.sortby("return_period")
    if "sample_label" in found.coords:
        if site is not None:
            raise XliftError("A validation holds only its own sample of cells. Leave site out.")
        found = found.isel(sample=slice(MOST_CELLS))
        cells = {
            str(found["sample_label"].values[i]): found.isel(sample=i) for i in found["sample"]
        }
        return _curves(cells, found)
    space = contents.on_cells(found, "return_level", "return_period")[0]
    if site is None and space.size > 1:
        return _level_maps(found, Ground.of(space))
    cell = 0 if site is None else contents.site_cell(space, site)
    place = dict(zip(space.dims, np.unravel_index(cell, space.shape), strict=True))
    return _curves({places.name_of(space, cell): found.isel(place)}, found)


def _record(data: xr.Dataset | xr.DataArray, margins: Margins) -> Record:
    if isinstance(data, xr.Dataset):
        data = axes.pick_variable(data, margins.variable)
    if not isinstance(data, xr.DataArray):
        raise XliftError(f"data must be a Dataset or a DataArray; got a {type(data).__name__}.")
    others = [str(dim) for dim in data.dims if dim not in margins.space.dims]
    replicates = others[0] if others and axes.time_coordinate(data) is None else None
    beside = [dim for dim in others if dim != (replicates or axes.time_dimension(data))]
    if replicates and beside and recognition.is_label(replicates, data[replicates]):
        replicates, beside = beside[0], [replicates]
    member = next((dim for dim in beside if data.sizes[dim] > 1), recognition.NONE)
    days = RecordOptions(
        tail=margins.tail, daily=margins.attrs.get("daily"), dim=replicates, member=member
    )
    return Record.of(data, days)


def _density(panel: Axes, values: np.ndarray, own: Margins, when: Any, label: str) -> None:
    # Dry days are a point mass, which has no density.
    wet = values[values > own.arrays["dry_threshold"][0]]
    low, high = style.span(wet)
    edges = np.linspace(low, high, 31)
    heights = np.histogram(wet, edges)[0] / (values.size * np.diff(edges))
    panel.stairs(heights, edges, fill=True, color=style.OBSERVED, alpha=0.35, label="observed")
    beyond = 0.1 * (high - low) * np.array([own.sign < 0, own.sign > 0])
    x = np.linspace(low - beyond[0], high + beyond[1], 200)
    density = np.abs(np.diff(own.to_uniform(x[None], when)[0]) / np.diff(x))
    panel.plot((x[1:] + x[:-1]) / 2, density, color=style.MODELLED, label="fitted")
    start = own.from_uniform(-own.arrays["tail_probability"][None], when).item()
    panel.axvline(start, color=style.GREY, linestyle="--", linewidth=1, label="start of the tail")
    dry = f", without the {1 - wet.size / values.size:.0%} of dry days" * (wet.size < values.size)
    panel.set(xlabel=label + dry, ylabel="probability density")
    if dry:  # drizzle is so common that an even scale would hide the tail
        panel.set(yscale="log", ylim=(heights[heights > 0].min(initial=1) / 10, None))
        style.plain_ticks(panel.yaxis)


def _level_maps(found: xr.Dataset, ground: Ground) -> Figure:
    titles = {
        "return_level_lower": f"{contents.interval(found)}: lower end",
        "return_level": "estimate",
        "return_level_upper": "upper end",
    }
    if contents.central(found, "return_level") is not None:
        titles |= {"return_level": style.CAUTIOUS, "return_level_central": style.CENTRAL["label"]}
    titles = {name: title for name, title in titles.items() if name in found}
    levels = np.array([contents.on_cells(found, name, "return_period")[1] for name in titles])
    unit = found["return_period"].attrs.get("units", "years")
    periods = [style.period(value, unit) for value in found["return_period"].values]
    rows: list[tuple[str, Sequence[Map]]] = []
    if "return_level_lower" in titles:
        for period, each in zip(periods, levels.swapaxes(0, 1), strict=True):
            rows += [(period, [Map(ground, *p) for p in zip(each, titles.values(), strict=True)])]
    else:
        for title, each in zip(titles.values(), levels, strict=True):
            made = [Map(ground, *pair) for pair in zip(each, periods, strict=True)]
            rows += maps.wrapped(title * (len(titles) > 1), made, 3)
    name, attrs = found.attrs.get("variable", "the variable"), found["return_level"].attrs
    scale = maps.shading(levels, name, attrs, found.attrs.get("tail", "upper"))
    label = style.titled(f"return level of {name}", attrs)
    return style.finished(maps.sheet(rows, scale, label), found.attrs)


def _curves(cells: dict[str, xr.Dataset], found: xr.Dataset) -> Figure:
    columns = min(len(cells), 3)
    figure, panels = style.charts(math.ceil(len(cells) / columns), columns, height=2.9)
    periods = found["return_period"].values
    unit = found["return_period"].attrs.get("units", "years")
    label = style.titled(found.attrs.get("variable", "return level"), found["return_level"].attrs)
    has_central = any(contents.central(c, "return_level") is not None for c in cells.values())
    for panel, (name, cell) in zip(panels, cells.items(), strict=False):
        panel.plot(periods, cell["return_level"], ".-", color=style.MODELLED, label="fitted")
        if has_central:
            panel.plot(periods, cell["return_level_central"], marker=".", **style.CENTRAL)
        if "return_level_lower" in cell:
            ends = cell["return_level_lower"], cell["return_level_upper"]
            thickness = 1 if periods.size > 1 else 8  # one period has a bar instead of a band
            panel.fill_between(
                periods,
                *ends,
                color=style.PALE,
                linewidth=thickness,
                label=contents.interval(found),
            )
        if "quantile_observed" in cell:
            shown = cell["quantile_period"].values >= periods[0]
            _observed(panel, *(cell[f"quantile_{n}"].values[shown] for n in ("period", "observed")))
        _period_axes(panel, unit, label)
        panel.set_title(name, size=style.SMALL)
    for spare in panels[len(cells) :]:
        spare.remove()
    style.legend(figure, panels[0])
    return style.finished(figure, found.attrs)


def _observed(panel: Axes, periods: np.ndarray, values: np.ndarray) -> None:
    panel.plot(periods, values, "o", markersize=3, color=style.OBSERVED, label="observed")


def _period_axes(panel: Axes, unit: str, label: str) -> None:
    panel.set(xscale="log", xlabel=f"return period ({unit})", ylabel=label)
    style.plain_ticks(panel.xaxis)
