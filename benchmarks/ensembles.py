"""Are members as good as more years? `python -m benchmarks.ensembles [PART ...]`"""

import itertools

import numpy as np
from scipy import stats

from benchmarks.parts import Rows, main, real
from tests.ensembles import ensemble
from xlift.data.record import Record
from xlift.settings import make


def levels() -> Rows:
    yield "true 100-year level", f"{stats.norm.isf(1 / 9200, 300, 10**0.5):.1f} K"
    for n_members, n_years in (10, 5), (1, 50):
        records = (ensemble(n_members, n_years, seed=seed).squeeze(drop=True) for seed in range(20))
        found = [
            x.extremes.return_level(return_periods=100)["return_level"].mean() for x in records
        ]
        yield f"{n_members} of {n_years} years", f"{np.mean(found):.1f} ± {np.std(found):.1f} K"


def hindcasts() -> Rows:
    """Margins from three members: how often the other six pass the 10-year level."""
    rain = real("cfsv2_iberia_pr.nc")["pr"]
    for seen in np.split(np.arange(9), 3):
        others = rain[np.setdiff1d(range(9), seen)]
        scores = others.extremes.standardize(margins=rain[seen].extremes.fit())
        yield f"members {seen}", f"{float((scores > -1 / 902.5).mean()) * 902.5:.2f}"


def false_alarms() -> Rows:
    cases = list(itertools.product((2, 5, 10, 30), (1, 3, 10), range(80)))
    records = (Record.of(ensemble(m, y, seed=seed), make({})) for m, y, seed in cases)
    warned = sum("xlift_warnings" in record.remarks for record in records)
    yield "independent ensembles warned of", f"{warned} of {len(cases)}"


if __name__ == "__main__":
    main([levels, hindcasts, false_alarms])
