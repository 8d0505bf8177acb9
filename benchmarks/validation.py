"""The figures of docs/validation.md: `python -m benchmarks.validation [PART ...]`.

The parts on real data read the folder that XLIFT_REAL_DATA names.
"""

import time
from typing import Any

import numpy as np
import xarray as xr

import xlift
from benchmarks.parts import SEASONS, Rows, during, main, real
from tests import truth
from xlift.data.record import Record
from xlift.settings import make
from xlift.stages.validation import summary
from xlift.stages.validation.calibration import calibrate

N_SEEDS = 10
N_BOOTSTRAP = 60
N_RECORDS = 25  # of each variable and length
N_WARMING = 100  # records, for the probability ratio


def estimators(name: str) -> dict[str, dict[str, Any]]:
    """The paper bounds the shape of temperatures."""
    bounded = {"shape_bounds": (-1, 0)} if name in ("tmax", "sst") else {}
    return {"default": {}, "paper's": {"estimator": "mle"} | bounded}


def provence() -> dict[str, xr.DataArray]:
    data = real("safran_108cells_2011-2021.nc")
    return {name: during(data[name], months) for name, months in SEASONS.items()}


def calibrations(name: str, array: xr.DataArray, given: dict[str, Any]) -> tuple[str, str]:
    """The ratios' means and ranges over seeds."""
    each = [make(given | {"seed": seed}) for seed in range(N_SEEDS)]
    found = xr.concat([calibrate(Record.of(array, s), s, s.seed) for s in each], "seed")
    ratios = [
        f"{r.mean():.2f} ({r.min():.2f} to {r.max():.2f})"
        for r in found["calibration_ratio"].T.values
    ]
    impossible = float(found["impossible_share"].mean())
    return name, f"10 years {ratios[0]}, 100 years {ratios[1]}, impossible in {impossible:.1%}"


def calibration() -> Rows:
    for name, array in provence().items():
        for estimator, given in estimators(name).items():
            yield calibrations(f"{name}, {estimator}", array, given)


def elsewhere() -> Rows:
    """The default on other months, the other tail, and a wider and shorter record."""
    heat = real("safran_108cells_2011-2021.nc")["tmax"]
    yield calibrations("tmax, March to May", during(heat, [3, 4, 5]), {})
    yield calibrations("tmax, December to February", during(heat, [12, 1, 2]), {})
    yield calibrations("the same, cold days", during(heat, [12, 1, 2]), {"tail": "lower"})
    wider = real("safran_220cells_2017-2021.nc")
    for name, months in SEASONS.items():
        yield calibrations(f"{name}, 220 cells", during(wider[name], months), {})


def extrapolation() -> Rows:
    data = provence()
    heat, rain = (data[name].sel(time=slice("2011", "2016")) for name in ("tmax", "pr"))
    day = data["tmax"].sel(time="2019-06-28")
    yield "Highest tmax and pr of 2011-2016", f"{heat.max():.1f} °C, {rain.max():.0f} mm"
    yield "Hottest cell on 28 June 2019", f"{day.max():.1f} °C"
    for estimator, given in estimators("tmax").items():
        method = {} if estimator == "default" else {"lifting": "pareto"}
        given |= method
        found = heat.extremes.return_period(field=day, n_bootstrap=200, seed=1, **given)
        period, lower, upper = (found[f"return_period{s}"] for s in ("", "_lower", "_upper"))
        yield f"{estimator}: 28 June 2019", f"{period:.3g} years ({lower:.3g} to {upper:.3g})"
        hottest = heat.extremes.lift(return_period=100, **given)["tmax"].max()
        yield f"{estimator}: hottest cell of the 100-year events", f"{hottest:.1f} °C"
        wettest = rain.extremes.lift(return_period=10, **estimators("pr")[estimator] | method)[
            "pr"
        ].max()
        yield f"{estimator}: wettest cell of the 10-year events", f"{wettest:.0f} mm"


def sea() -> Rows:
    """How often the 95% level is passed, over the nominal rate."""
    sst = real("oisst_tasmania_1982-2016.nc")["sst"]
    drift = {"harmonics": 3, "trend": "time"}
    models = {f"{name}, season and trend": g | drift for name, g in estimators("sst").items()}
    for model, given in (models | {"default, neither": {}}).items():
        uniform = sst.extremes.standardize(**given)
        cells = [dim for dim in sst.dims if dim != "time"]
        rate = (uniform > -0.05).sum(cells) / uniform.count(cells) / 0.05
        thirds = [f"{third.mean():.2f}" for third in np.array_split(rate.values, 3)]
        months = rate.groupby("time.month").mean()
        yield f"{model}: thirds", ", ".join(thirds)
        yield f"{model}: months", f"{months.min():.2f} to {months.max():.2f}"


def verdicts() -> Rows:
    for name, array in provence().items():
        for line in summary(array.extremes.validate(seed=1)).splitlines():
            yield name, line


def holdout() -> Rows:
    """What the hold-out finds where the method's assumptions hold: the worst of six statistics."""
    records = [truth.record(seed=seed, side=6) for seed in range(20)]
    for lifting in "conditional", "pareto":
        found = [
            each.extremes.validate(seed=1, n_bootstrap=20, lifting=lifting)["holdout_inside"]
            for each in records
        ]
        counts = np.sort(np.rint(20 * np.min(found, axis=1)).astype(int))
        yield f"{lifting}: events of 20 within the central 90%, in 20 Student records", str(counts)


def coverage() -> Rows:
    """Of 90% intervals: θ, the 10-year and 100-year levels, and such fields' return periods."""
    for n_years in 7, 30:
        for number, name in enumerate(truth.VARIABLES):
            seeds = range(1000 * number, 1000 * number + N_RECORDS)
            true, lower, upper = np.transpose(
                [truth.intervals(name, n_years, seed, n_bootstrap=N_BOOTSTRAP) for seed in seeds]
            )
            shares = ((lower <= true) & (true <= upper)).mean(axis=1)
            ends = zip(np.median(lower, axis=1), np.median(upper, axis=1), strict=True)
            label = f"{name}, {N_RECORDS} records of {n_years} years"
            yield f"{label}: coverage", ", ".join(f"{share:.0%}" for share in shares)
            yield f"{label}: median bounds", ", ".join(f"{a:.3g} to {b:.3g}" for a, b in ends)


def ratio_coverage() -> Rows:
    """Of the 90% interval of a probability ratio, in records of 30 summers that warm by 1.7 °C."""
    true, lower, upper = np.transpose(
        [truth.ratio_interval(seed, n_bootstrap=N_BOOTSTRAP) for seed in range(N_WARMING)]
    )
    yield "coverage", f"{np.mean((lower <= true) & (true <= upper)):.0%}"
    yield (
        "truth, and median bounds",
        "{:.3g}, {:.3g} to {:.3g}".format(*np.median([true, lower, upper], axis=1)),
    )


def speed() -> Rows:
    data = xlift.demo_data()
    xlift.demo_data(n_years=2, resolution=80).extremes.validate("tmax")  # loads the kernels
    start = time.process_time(), time.perf_counter()
    data.extremes.validate("tmax", seed=1)
    cpu, wall = time.process_time() - start[0], time.perf_counter() - start[1]
    yield "validate on demo_data(), with its fit", f"{cpu:.0f} s of CPU, {wall:.0f} s in all"


if __name__ == "__main__":
    main(
        [
            calibration,
            elsewhere,
            extrapolation,
            sea,
            verdicts,
            holdout,
            coverage,
            ratio_coverage,
            speed,
        ]
    )
