"""Says in plain words where fitted margins should be trusted less."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xlift.core.margins.model import Arrays, Status
from xlift.errors import XliftError, note, remarks, warn
from xlift.stages.margins import choices

NEEDED = ("status", "season_share", "trend_size", "dry_threshold")
STRONG_SEASON = 0.5  # of the variance
STRONG_TREND = 0.3  # standard deviations over the record, which about doubles the extreme days
WIDESPREAD = 0.25  # of the fitted cells

CAUSES = {
    Status.TOO_SHORT: "with fewer than {needed} days of data (raise tail_probability)",
    Status.CONSTANT: "with one constant value",
    Status.TIED: "with too many tied values in the tail",
    Status.TOO_DRY: "with too few wet days",
    Status.PAST_LIMIT: "with data at or past physical_limit (check it, and its units)",
    Status.OUTSIDE_BOUNDS: "with data that no shape within shape_bounds can reach (widen them)",
    Status.SEASON_MISSING: "without data in a month that the harmonics need (select the months)",
}


def review(cells: Arrays, settings: Mapping[str, Any]) -> dict[str, str]:
    """Issue the warnings that margins call for, and return them with their earlier remarks."""
    attrs, name, status = remarks([settings]), settings["variable"], cells["status"]
    fitted, with_data = status == Status.FITTED, np.count_nonzero(status != Status.EMPTY)
    causes = "; ".join(
        f"{count:,} {cause.format(needed=choices.options(settings).days_needed)}"
        for code, cause in CAUSES.items()
        if (count := np.count_nonzero(status == code))
    )
    if not fitted.any():
        reason = causes or "all its values are missing. Check the selection"
        raise XliftError(f"No cell of {name} could be fitted: {reason}.")
    if causes:
        warn(
            attrs,
            f"{with_data - fitted.sum():,} of the {with_data:,} cells with data failed to fit, "
            f"and are left empty: {causes}. The margins' status shows which.",
        )

    season, trend, edge = (cells[key][fitted] for key in NEEDED[1:])
    if (strong := season > STRONG_SEASON).mean() >= WIDESPREAD:
        warn(
            attrs,
            f"{name} has a strong season that is not modelled: it makes "
            f"{np.median(season[strong]):.0%} of the variance in {strong.mean():.0%} of the cells, "
            "so extremes come from a few months only. Select those months, or give "
            f"{'more harmonics' if settings['harmonics'] else 'harmonics=3'}.",
        )
    if (strong := np.abs(trend) > STRONG_TREND).mean() >= WIDESPREAD:
        warn(
            attrs,
            f"{name} has a strong trend that is not modelled: over the record it moves by at least "
            f"{np.median(np.abs(trend[strong])):.1f} standard deviations in {strong.mean():.0%} of "
            "the cells, so return periods hold for no particular year. Give "
            + ("trend='time'." if settings["trend"] == "none" else "another series as trend."),
        )
    if settings["dry_threshold"] == "automatic" and (piled := np.count_nonzero(edge == 0)):
        note(
            attrs,
            f"{name} piles up at 0 in {piled:,} cells, where those days are treated as dry days. "
            "Give dry_threshold=-inf to turn that off.",
        )
    return attrs
