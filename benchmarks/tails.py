"""The figures of docs/margins.md: `python -m benchmarks.tails`."""

import numpy as np

from benchmarks.parts import Rows, main
from benchmarks.worlds import PERIOD, WORLDS
from tests import truth

RECORDS = 12
ESTIMATORS = {"regional": {}, "each cell": {"pool": 0}, "the paper's": {"estimator": "mle"}}


def levels() -> Rows:
    """Of the cells' 100-year levels, measured from the true median: medians over records.

    `error` is the root mean square of log(fitted / true), and `highest` the map's greatest ratio.
    """
    for name in "patchy heat", "storm", "rain":
        world = WORLDS[name]
        true, median = world.level(1 / (PERIOD * truth.DAYS)), world.level(0.5)
        for n_years in 7, 30:
            records = [world.record(seed, n_years) for seed in range(RECORDS)]
            for estimator, given in ESTIMATORS.items():
                found = [
                    record.extremes.return_level(return_periods=PERIOD, **given)["return_level"]
                    for record in records
                ]
                ratios = (np.squeeze(found) - median) / (true - median)
                error = np.median(np.sqrt((np.log(ratios) ** 2).mean(axis=(1, 2))))
                highest = np.median(ratios.max(axis=(1, 2)))
                label = f"{name}, {n_years} years, {estimator}"
                yield label, f"error {error:.3f}, highest {highest:.2f}"


if __name__ == "__main__":
    main([levels])
