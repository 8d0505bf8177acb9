"""The pictures that a store allows, as files small enough to live inside one page."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg

from xlift.report import lettering, plot, style, years
from xlift.report.facts import Facts
from xlift.report.region import outlined
from xlift.report.restyling import restyle
from xlift.report.scales import Anomaly
from xlift.report.style import Figure
from xlift.runtime.quiet import ignoring_warnings

DPI, NARROW_DPI = 130, 170
BUDGET = 3_000_000  # bytes of PNG, which grow by a third inside the page
MOST_MAPS = 4  # of each kind of field

TESTS: dict[str, Callable[[Any], Figure]] = {
    "years_level": plot.annual_maxima,
    "risk_level": plot.risk_levels,
    "holdout_simulated": plot.holdout,
    "return_level": plot.return_levels,
    "extremal_coefficient_by_level": plot.extremal_coefficient,
    "variogram_scenarios": plot.variograms,
}
OF_YEARS = "years_level", "return_level"  # those of them that bear on synthetic years


class Picture(NamedTuple):
    png: bytes
    inches: tuple[float, float]
    dpi: float

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def pictures(facts: Facts) -> dict[str, tuple[Picture, Picture]]:
    """Each picture for a wide page and for a phone, by the name that the templates know it by."""
    drawings = {(name, False): draw for name, draw in _drawings(facts).items()}
    drawings |= {(name, True): style.narrow()(draw) for (name, _), draw in drawings.items()}
    made = {key: _render(draw, NARROW_DPI if key[1] else DPI) for key, draw in drawings.items()}
    while sum(len(picture.png) for picture in made.values()) > BUDGET:
        key = max(made, key=lambda key: len(made[key].png))
        made[key] = _render(drawings[key], 0.7 * made[key].dpi)
    return {name: (made[name, False], made[name, True]) for name, _ in made}


def _drawings(facts: Facts) -> dict[str, Callable[[], Figure]]:
    groups = facts.groups
    drawings = _of_fields(facts) if facts.stacks else {}
    if facts.years and facts.years.size:
        if facts.years.holds != "means" and facts.years.stack.space.size > 1:
            drawings["years-maps"] = partial(years.strongest, facts.years)
        if facts.years.annual:
            drawings["years-curves"] = partial(years.curves, facts.years)
    if "risk" in groups and facts.holds != "years":
        drawings["risk"] = partial(plot.risk, groups["risk"], groups.get("events"))
    if facts.is_run and facts.fit["pool"] != "domain":
        drawings["margins"] = partial(plot.margins, groups["margins"])
    for name, draw in TESTS.items():
        if name in groups.get("validation", ()) and (facts.holds != "years" or name in OF_YEARS):
            drawings[draw.__name__] = partial(draw, groups["validation"])
    return {name: partial(_with_region, draw, facts) for name, draw in drawings.items()}


def _with_region(draw: Callable[[], Figure], facts: Facts) -> Figure:
    return outlined(draw(), facts.region)


def _of_fields(facts: Facts) -> dict[str, Callable[[], Figure]]:
    """The maps of events and scenarios."""
    groups = facts.groups
    scenarios = _scenarios(facts) if "scenarios" in groups else None
    events, lifted = groups.get("events"), groups.get("lifted")

    def fields(made: xr.Dataset | None = scenarios, **options: Any) -> Figure:
        return plot.fields(events, lifted, made, n=2 if style.is_narrow() else MOST_MAPS, **options)

    drawings: dict[str, Callable[[], Figure]] = {"fields": fields}
    if facts.settings["method"] == "naive":
        drawings["scores"] = partial(fields, scale="uniform")
    else:
        if facts.is_run and Anomaly(facts.stacks["events"], groups["margins"]).differs(MOST_MAPS):
            # A store's margins are those of the record's own cells.
            made = scenarios if facts.settings["support"] is None else None
            drawings["anomalies"] = partial(
                fields, made, scale="anomaly", margins=groups["margins"]
            )
        drawings["periods"] = partial(fields, scale="return_period")
    for number, name in enumerate(facts.companions):
        drawings[f"companion-{number}"] = partial(fields, variable=name)
    if facts.settings["duration"] > 1 and facts.settings["method"] != "naive":
        episodes = list(facts.stacks.values())[-1].result
        n = 3 if facts.settings["duration"] <= 7 else 1
        drawings["episodes"] = partial(plot.episodes, episodes, n=n)
    if scenarios is not None and scenarios.sizes["realization"] > 1:
        drawings["ensemble"] = partial(plot.ensemble, scenarios)
    return drawings


def _scenarios(facts: Facts) -> xr.Dataset:
    """The scenarios to draw. Naive ones are whole records, for which their strongest day stands."""
    stack = facts.sample("scenarios")
    if facts.settings["method"] != "naive" or not stack.inner:
        return stack.result
    first = stack.result["uniform"].isel(realization=0)
    day = int(np.nanargmax(first.mean(stack.space.dims).values))
    place = np.unravel_index(day, [stack.array.sizes[dim] for dim in stack.inner])
    return stack.result.isel(dict(zip(stack.inner, place, strict=True)), drop=True)


def _render(draw: Callable[[], Figure], dpi: float) -> Picture:
    file = io.BytesIO()
    # A name in a script that the font lacks is still right in the page's own text.
    with ignoring_warnings(message=lettering.MISSING_GLYPH):
        figure = draw()
        restyle(figure)
        figure.set_dpi(dpi)
        FigureCanvasAgg(figure).print_png(file)  # savefig would draw it twice
    return Picture(file.getvalue(), (figure.get_figwidth(), figure.get_figheight()), dpi)
