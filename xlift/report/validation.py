"""Pictures of a validation."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xlift.report import contents, style
from xlift.report.style import Figure

WANTED = "a validation that ran this test (its notes say why one is left out)"
THETA = "extremal_coefficient"
ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "columnspacing": 1}


def risk_levels(validation: Any) -> Figure:
    """Draw the risk of a whole field against its return period: the record, the fit and its band.

    A risk of scores is shown by how rare each cell would be in an even field of the same risk.
    A physical risk has its central estimate beside the cautious level.

    Parameters
    ----------
    validation
        What `validate` returns, or that group of a store.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.risk_levels(record.extremes.validate("tmax"))
    """
    found = contents.dataset(validation, WANTED, "risk_level", "risk_observed")
    periods, unit = found["return_period"].values, found.attrs["period_units"]
    physical = found.attrs.get("risk_scale") == "physical"

    def rarity(name: str) -> np.ndarray:
        if physical:
            return found[name].values
        return -found.attrs["risk_unit"] / found[name].values / found.attrs["days_per_year"]

    figure, [panel] = style.charts(height=3.4, share=0.7)
    panel.plot(periods, rarity("risk_level"), color=style.MODELLED, label="fitted")
    if (central := contents.central(found, "risk_level")) is not None:
        panel.plot(periods, central, **style.CENTRAL)
    if "risk_level_lower" in found:
        band = rarity("risk_level_lower"), rarity("risk_level_upper")
        panel.fill_between(periods, *band, color=style.PALE, label=contents.interval(found))
    counted = found["risk_observed_period"].values
    seen = counted[counted >= periods[0]], rarity("risk_observed")[counted >= periods[0]]
    panel.plot(*seen, "o", markersize=3, color=style.OBSERVED, label="observed")
    panel.set(xscale="log", xlabel=f"return period of the risk ({unit})")
    style.plain_ticks(panel.xaxis)
    if physical:
        about = found["risk_level"].attrs
        panel.set_ylabel(style.titled(about["long_name"], about))
    else:
        panel.set(yscale="log", ylabel=f"its risk, as one cell's period ({unit})")
        style.plain_ticks(panel.yaxis)
    style.legend(figure, panel)
    return style.finished(figure, found.attrs)


def annual_maxima(validation: Any) -> Figure:
    """Draw the record's annual maxima on the curves of synthetic years.

    Each panel is one question: the mean over a cell or an area, for one day or for several. For a
    lower tail, they are annual minima.

    Parameters
    ----------
    validation
        What `validate` returns when it is given `n_years`, or that group of a store.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=5, resolution=240)
    >>> validation = record.extremes.validate("tmax", n_years=100, n_bootstrap=20)
    >>> figure = xlift.plot.annual_maxima(validation)
    """
    wanted = "a validation that was given n_years (its notes say if that test is left out)"
    found = contents.dataset(validation, wanted, "years_level", "years_observed")
    found = found if found["question"].ndim else found.expand_dims("question")
    questions, unit = found["question"].values, found.attrs["period_units"]
    columns = 2 if questions.size == 4 else min(questions.size, 3)
    figure, panels = style.charts(-(-questions.size // columns), columns, height=2.7)
    label = style.titled(found.attrs.get("variable", "level"), found["years_level"].attrs)
    for row, (panel, question) in enumerate(zip(panels, questions, strict=False)):
        one = found.isel(question=row)
        made = one["years_period"], one["years_level"]
        panel.plot(*made, color=style.MODELLED, label=f"synthetic {unit}")
        seen = one["years_observed_period"], one["years_observed"]
        panel.plot(*seen, "o", markersize=3, color=style.OBSERVED, label=f"observed {unit}")
        panel.set(xscale="log", xlabel=f"return period ({unit})", ylabel=label)
        panel.set_title(str(question), size=style.SMALL)
        style.plain_ticks(panel.xaxis)
    for spare in panels[questions.size :]:
        spare.remove()
    style.legend(figure, panels[0])
    return style.finished(figure, found.attrs)


def holdout(validation: Any) -> Figure:
    """Draw the events that were held out over histograms of the scenarios made without them.

    Parameters
    ----------
    validation
        What `validate` returns, or that group of a store.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.holdout(record.extremes.validate("tmax"))
    """
    found = contents.dataset(validation, WANTED, "holdout_simulated", "holdout_observed")
    figure, panels = style.charts(2, 3, height=2.5)
    kind, name = found.attrs.get("holdout_fields", "scenarios"), found.attrs.get("variable", "")
    found = found[["holdout_simulated", "holdout_observed", "holdout_inside"]].compute()
    for panel, statistic in zip(panels, found["statistic"].values, strict=False):
        one = found.sel(statistic=statistic)
        simulated, observed = one["holdout_simulated"], one["holdout_observed"].values
        counts, edges = np.histogram(simulated, 25, style.span(np.append(simulated, observed)))
        panel.stairs(counts, edges, fill=True, color=style.PALE, label=f"{simulated.size} {kind}")
        central = np.quantile(simulated, [0.05, 0.95])
        whole: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "linewidth": 1}
        panel.vlines(central, 0, 1, style.MODELLED, "--", label="their central 90%", **whole)
        panel.vlines(observed, 0, 0.25, style.OBSERVED, label="events held out", **whole)
        inside = round(float(one["holdout_inside"]) * observed.size)
        between = "\n" if style.is_narrow() else " "
        title = f"{statistic}:{between}{inside} of {observed.size} inside"
        panel.set_title(title, size=style.SMALL)
        panel.set_xlabel(style.titled(name, simulated.attrs))
    for panel in panels[:: 2 if style.is_narrow() else 3]:
        panel.set_ylabel(kind)
    style.legend(figure, panels[0])
    return style.finished(figure, found.attrs)


def extremal_coefficient(validation: Any) -> Figure:
    """Draw θ, and the tail dependence of pairs of cells, against the level.

    The paper's lifting takes both as constant at high levels.

    Parameters
    ----------
    validation
        What `validate` returns, or that group of a store.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.extremal_coefficient(record.extremes.validate("tmax"))
    """
    found = contents.dataset(validation, WANTED, THETA, f"{THETA}_by_level")
    figure, panels = style.charts(1, 1 + ("tail_dependence" in found))
    # Levels crowd against 1, so they are spaced by the days from one passing to the next.
    rarity, left = 1 / (1 - found["level"].values), panels[0]
    left.plot(rarity, found[f"{THETA}_by_level"], "o-", color=style.MODELLED, label="estimated")
    if f"{THETA}_by_level_lower" in found:
        lower, upper = (found[f"{THETA}_by_level_{side}"] for side in ("lower", "upper"))
        left.fill_between(rarity, lower, upper, color=style.PALE, label=contents.interval(found))
    left.axhline(float(found[THETA]), color=style.OBSERVED, linestyle="--", label="reported")
    left.set(ylabel="extremal coefficient θ", ylim=(0, None))
    left.legend(frameon=False, fontsize=style.SMALL, ncols=3, **ABOVE)
    if "tail_dependence" in found:
        _tail_dependence(panels[1], rarity, found["tail_dependence"].compute())
    for panel in panels:
        panel.set(xscale="log", xlabel="level: the share of days that are less extreme")
        style.plain_ticks(panel.xaxis)
        panel.xaxis.set_major_formatter(lambda days, _: f"{100 - 100 / days:.4g}%")
    return style.finished(figure, found.attrs)


def variograms(validation: Any) -> Figure:
    """Draw how much scores differ with distance, in the scenarios and in the lifted events.

    Parameters
    ----------
    validation
        What `validate` returns, or that group of a store.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.variograms(record.extremes.validate("tmax"))
    """
    found = contents.dataset(validation, WANTED, "variogram_scenarios", "variogram_lifted")
    figure, [panel] = style.charts(height=3.2, share=0.6)
    lags = found["lag"].values
    panel.plot(lags, found["variogram_lifted"], "s--", color=style.OBSERVED, label="lifted events")
    panel.plot(lags, found["variogram_scenarios"], "o-", color=style.MODELLED, label="scenarios")
    panel.set(xscale="log", xlabel="distance (cells)", ylabel="variogram of −log(−score)")
    panel.set_ylim(bottom=0)
    style.plain_ticks(panel.xaxis)
    panel.set_xticks(lags)
    style.legend(figure, panel)
    return style.finished(figure, found.attrs)


def _tail_dependence(panel: Axes, rarity: np.ndarray, chi: xr.DataArray) -> None:
    distance = chi["distance"]
    shades = mpl.colormaps["viridis"](np.linspace(0, 0.85, distance.size))
    for values, apart, shade, marker in zip(
        chi, distance.values, shades, "os^Dv" * 9, strict=False
    ):
        label = f"{style.number(apart, 2)} {style.units(distance.attrs)} apart"
        label = "all pairs" if np.isnan(apart) else label
        panel.plot(rarity, values, marker=marker, markersize=4, color=shade, label=label)
    panel.set(ylabel="tail dependence χ", ylim=(0, 1))
    panel.legend(
        frameon=False, fontsize=style.SMALL - 1, ncols=2 if style.is_narrow() else 3, **ABOVE
    )
