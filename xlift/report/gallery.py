"""The pictures that a store allows, as files small enough to live inside one page."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import matplotlib.style
import numpy as np
import xarray as xr

from xlift.report import plot
from xlift.report.facts import Facts
from xlift.report.style import Figure

DPI = 140
BUDGET = 3_000_000  # bytes of PNG, which grow by a third inside the page

TESTS = {
    "holdout_simulated": plot.holdout,
    "return_level": plot.return_levels,
    "extremal_coefficient_by_level": plot.extremal_coefficient,
    "variogram_scenarios": plot.variograms,
}


class Picture(NamedTuple):
    png: bytes
    inches: tuple[float, float]
    dpi: float

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def pictures(facts: Facts) -> dict[str, Picture]:
    """Each picture, by the name that the templates know it by."""
    drawings = _drawings(facts)
    made = {name: _render(draw, DPI) for name, draw in drawings.items()}
    while sum(len(picture.png) for picture in made.values()) > BUDGET:
        name = max(made, key=lambda name: len(made[name].png))
        made[name] = _render(drawings[name], 0.7 * made[name].dpi)
    return made


def _drawings(facts: Facts) -> dict[str, Callable[[], Figure]]:
    groups = facts.groups
    kinds = [groups.get(name) for name in ("events", "lifted", "scenarios")]
    if facts.settings["method"] == "naive":
        kinds[2] = _strongest_day(facts)
    drawings = {
        "fields": partial(plot.fields, *kinds),
        "scores": partial(plot.fields, *kinds, scale="uniform"),
    }
    if facts.settings["duration"] > 1 and "lifted" in groups:
        episodes = groups.get("scenarios", groups["lifted"])
        n = 3 if facts.settings["duration"] <= 7 else 1
        drawings["episodes"] = partial(plot.episodes, episodes, n=n)
    if "scenarios" in groups and (counted := len(facts.sample("scenarios"))) > 1:
        drawings["ensemble"] = lambda: plot.ensemble(kinds[2].isel(realization=slice(counted)))
    if "risk" in groups:
        drawings["risk"] = partial(plot.risk, groups["risk"], groups["events"])
    if facts.fit["pool"] != "domain":
        drawings["margins"] = partial(plot.margins, groups["margins"])
    for name, draw in TESTS.items():
        if name in groups.get("validation", ()):
            drawings[draw.__name__] = partial(draw, groups["validation"])
    return drawings


def _strongest_day(facts: Facts) -> xr.Dataset:
    """Naive scenarios are whole records, so one day stands for them."""
    stack = facts.stacks["scenarios"]
    if not stack.inner:
        return stack.result
    first = stack.result["uniform"].isel(realization=0)
    day = int(np.nanargmax(first.mean(stack.space.dims).values))
    return stack.result.isel({stack.inner[0]: day}, drop=True)


def _render(draw: Callable[[], Figure], dpi: float) -> Picture:
    file = io.BytesIO()
    # The page looks the same whatever style its writer works in.
    with matplotlib.style.context("default"), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the page's own text.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = draw()
        figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return Picture(file.getvalue(), (figure.get_figwidth(), figure.get_figheight()), dpi)
