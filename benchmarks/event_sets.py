"""Physical risks, losses and contrasts against known truth: `python -m benchmarks.event_sets`.

The part `unseen` reads the folder in XLIFT_REAL_DATA.
"""

from typing import Any

import numpy as np
import xarray as xr

from benchmarks.lifting import RECORDS, fitted, long_records, scored, unseen_fields
from benchmarks.parts import Rows, main
from benchmarks.worlds import SIDES, WORLDS

PHYSICAL = {"risk": "mean", "risk_scale": "physical"}
CASES = "patchy heat", "rain", "mixed rain"


def areas() -> Rows:
    for world in CASES:
        yield world, scored(world, "area", {}, **PHYSICAL)


def unseen() -> Rows:
    for name, record in long_records():
        yield name, unseen_fields(record, **PHYSICAL)


def losses() -> Rows:
    """The true period of the 10-year and 100-year loss, over the stated one."""
    periods = np.array([10, 100])
    for world in CASES[:2]:
        for shortest in 1, 0.1:
            ratios: dict[str, list[Any]] = {"damage": [], "damage at one edge": []}
            for seed in range(RECORDS):
                record, margins = fitted(world, seed)
                events = record.extremes.simulate(
                    margins=margins,
                    return_period=(shortest, np.inf),
                    stratified=True,
                    n_realizations=400,
                    seed=seed,
                    **PHYSICAL,
                )
                for name, found in ratios.items():
                    loss = WORLDS[world].measures()[name](events[record.name].values)
                    order = np.argsort(-loss)
                    rates = events["frequency"].values[order].cumsum()
                    levels = np.interp(1 / periods, rates, loss[order])
                    found.append(WORLDS[world].period(name, levels) / periods)
            for name, found in ratios.items():
                yield f"{world}, from {shortest} years, {name}", str(np.median(found, 0).round(2))


def contrasts() -> Rows:
    """The true period of 100-year scenarios of the west's mean less the east's, over 100."""
    for world in CASES:
        ratios = []
        for seed in range(RECORDS):
            record, margins = fitted(world, seed, tail="both")
            weights = xr.zeros_like(record[0].drop_vars("time")) + SIDES
            made = record.extremes.simulate(
                margins=margins,
                weights=weights,
                return_period=100,
                n_realizations=5,
                seed=seed,
                **PHYSICAL,
            )
            levels = WORLDS[world].measures()["contrast"](made[record.name].values)
            ratios.append(np.median(WORLDS[world].period("contrast", levels)) / 100)
        yield world, f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


if __name__ == "__main__":
    main([areas, unseen, losses, contrasts])
