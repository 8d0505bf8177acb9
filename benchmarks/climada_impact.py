"""CLIMADA's impacts from an export, beside those computed directly from the store.

    python -m benchmarks.climada_impact PYTHON

PYTHON is an interpreter that has CLIMADA, and needs no xlift. Assets stand anywhere in known
cells, under scenarios and under a catalogue.
SAFRAN is tried too if XLIFT_REAL_DATA names its folder. The exit status is 1 if the call that
the export prints gives another impact.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

import xlift

N_ASSETS, N_SCENARIOS, N_YEARS = 2000, 20, 200
TOLERANCE = 1e-6  # the fields may be in single precision
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
IN_CLIMADA = """
import json, pathlib, sys
import numpy, numpy as np, xarray
from climada.engine import ImpactCalc
from climada.entity import Exposures, ImpactFunc, ImpactFuncSet
from climada.hazard import Hazard
from climada.util import yearsets

for path in pathlib.Path(sys.argv[1]).glob("*.nc"):
    given, haz_type = np.load(path.with_suffix(".npz")), "HW"
    curve = ImpactFunc(haz_type, 1, given["levels"], given["damage"], np.ones(given["levels"].size))
    impfset, found = ImpactFuncSet([curve]), {}
    calls = {
        "printed": xarray.open_dataset(path).attrs["climada_call"],
        "default": "hazard = Hazard.from_xarray_raster(path, haz_type, '')\\n"
        "impact = ImpactCalc(exposures, impfset, hazard).impact()",
    }
    for name, call in calls.items():
        exposures = Exposures(
            lon=given["lon"], lat=given["lat"], value=given["value"],
            data={"impf_HW": np.ones(given["value"].size, int)},
        )
        exec(call)
        found[name] = [*impact.at_event, impact.aai_agg]
        if "n_years" in xarray.open_dataset(path).attrs:
            n_years = annual.size
            by_date = impact.impact_per_year(year_range=(1, n_years))
            occurrence = impact.calc_freq_curve([10, 100]).impact
            found[name] += [*annual, *by_date.values(), *occurrence]
            break
    if "stratified" in path.name:
        exec(calls["printed"])
        for replacing in False, True:
            sampled, _ = yearsets.impact_yearset(
                impact, list(range(1, 10_000)), with_replacement=replacing, seed=1
            )
            level = np.quantile(sampled.at_event, 0.99)
            print(f"100-year impact, with_replacement={replacing}: {level:.4g}", file=sys.stderr)
    path.with_suffix(".json").write_text(json.dumps(found))
"""


class Case(NamedTuple):
    data: xr.DataArray
    x: str
    y: str
    crs: Any  # of x and y
    step: float  # the side of the square round each centre in which assets stand


def cases() -> Iterator[tuple[str, Case]]:
    heat = xlift.demo_data(n_years=3, resolution=80)["tmax"].drop_attrs().assign_attrs(units="degC")
    steps = np.arange(heat.sizes["x"]) * 0.25
    degrees = heat.rename(x="lon", y="lat").assign_coords(lon=steps + 4, lat=steps + 43)
    yield "longitude and latitude", Case(degrees, "lon", "lat", 4326, 0.25)
    yield "date line", Case(degrees.assign_coords(lon=steps + 178.5), "lon", "lat", 4326, 0.25)
    rotated = heat.rename(x="rlon", y="rlat").assign_coords(
        rlon=steps - 20, rlat=steps + 10, pole=((), 0, POLE)
    )
    rotated.attrs["grid_mapping"] = "pole"
    yield "rotated pole", Case(rotated, "rlon", "rlat", pyproj.CRS.from_cf(POLE), 0.25)

    to_degrees = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(POLE), 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(rotated["rlon"], rotated["rlat"]))
    curved = heat.drop_vars(["x", "y"]).assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    yield "curvilinear, near the centres", Case(curved, "lon", "lat", 4326, 0.1)
    stations = (
        degrees.stack(station=["lat", "lon"]).reset_index("station").dropna("station")[:, ::7]
    )
    moved = np.random.default_rng(0).uniform(-0.05, 0.05, stations.sizes["station"])
    stations = stations.assign_coords(lon=stations["lon"] + moved, lat=stations["lat"] - moved)
    yield "stations", Case(stations, "lon", "lat", 4326, 0.08)
    if folder := os.environ.get("XLIFT_REAL_DATA"):
        safran = xlift.open_data(Path(folder, "safran_108cells_2011-2021.nc"), variable="pr")
        rain = safran["pr"].assign_attrs(crs="EPSG:27572")
        yield "SAFRAN", Case(rain, "x", "y", 27572, 8000)


def prepare(case: Case, path: Path) -> np.ndarray:
    """Write the export and the assets. Return the impact of each event, then the annual mean."""
    store = path.with_suffix(".zarr")
    run = xlift.run(case.data, store, return_period="10-inf", n_realizations=N_SCENARIOS, seed=1)
    group = "scenarios" if "scenarios" in run.children else "lifted"
    xlift.export(store, path, format="climada", group=group)

    fields = run[group].to_dataset()
    losses = direct_losses(case, fields[case.data.name].load(), path)
    frequency = fields["frequency"].values if "frequency" in fields else 0.1 / len(losses)
    return np.append(losses, np.sum(losses * frequency))


def prepare_catalogue(case: Case, path: Path) -> np.ndarray:
    """The same; then each year's impact, twice, and the events' levels at 10 and 100 years."""
    events = catalogue(case)
    xlift.export(events, path, format="climada")
    losses = direct_losses(case, events[case.data.name].max("day"), path)
    annual = np.bincount(events["year"], losses, N_YEARS)
    levels = np.sort(losses)[[-N_YEARS // 10, -N_YEARS // 100]]
    return np.concatenate([losses, [annual.mean()], annual, annual, levels])


def prepare_stratified(case: Case, path: Path) -> np.ndarray:
    """An event set of unequal frequencies, from which CLIMADA also samples years."""
    asked = {"return_period": "1-inf", "stratified": True, "n_realizations": 200, "seed": 1}
    events = case.data.extremes.simulate(**asked).compute()
    xlift.export(events, path, format="climada")
    losses = direct_losses(case, events[case.data.name], path)
    frequency = events["frequency"].values
    counts = np.random.default_rng(0).poisson(frequency, (100_000, frequency.size))
    print(
        f"100-year impact, by Poisson counts: {np.quantile(counts @ losses, 0.99):.4g}", flush=True
    )
    return np.append(losses, losses @ frequency)


def catalogue(case: Case) -> xr.Dataset:
    years = case.data.extremes.simulate_years(n_years=N_YEARS, seed=1)
    threshold = float(case.data.quantile(0.999))
    return years.extremes.catalogue(duration=2, threshold=threshold).compute()


def assets(
    case: Case, array: xr.DataArray, count: int, reach: float = 0.499
) -> dict[str, np.ndarray]:
    """Their cells, places and values. They stand up to `reach` steps from a cell's centre."""
    random = np.random.default_rng(0)
    cells = random.choice(np.flatnonzero(np.isfinite(array.values).all(axis=0)), count)
    x, y = (
        array[name].broadcast_like(array[0]).transpose(*array.dims[1:]).values.ravel()[cells]
        + random.uniform(-reach, reach, count) * case.step
        for name in (case.x, case.y)
    )
    lon, lat = pyproj.Transformer.from_crs(case.crs, 4326, always_xy=True).transform(x, y)
    worth = random.lognormal(size=count)
    return {"cell": cells, "lon": (lon + 180) % 360 - 180, "lat": lat, "value": worth}


def direct_losses(case: Case, array: xr.DataArray, path: Path) -> np.ndarray:
    """Write the assets and the damage function beside an export. Return each field's impact."""
    values = array.values.reshape(len(array), -1).astype(float)
    held = assets(case, array, N_ASSETS)
    levels, damage = np.linspace(0, np.nanmax(values), 30), np.linspace(0, 1, 30) ** 3
    np.savez(path.with_suffix(".npz"), levels=levels, damage=damage, **held)
    return np.interp(values[:, held["cell"]], levels, damage) @ held["value"]


def main(python: str) -> int:
    warnings.simplefilter("ignore", xlift.XliftWarning)
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        direct = {}
        for name, case in cases():
            kinds = {name: prepare, f"{name}, catalogue": prepare_catalogue}
            if name == "SAFRAN":
                kinds[f"{name}, stratified"] = prepare_stratified
            for label, kind in kinds.items():
                direct[label] = kind(case, Path(folder, f"{label}.nc"))
        subprocess.run([python, "-c", IN_CLIMADA, folder], check=True, stdout=subprocess.DEVNULL)
        print(f"{'':42}{'call':10}{'worst relative error':26}sum / direct")
        for name, expected in direct.items():
            for call, found in json.loads(Path(folder, f"{name}.json").read_text()).items():
                error = np.max(np.abs(found - expected) / np.where(expected, expected, 1))
                print(f"{name:42}{call:10}{error:<26.1e}{sum(found) / expected.sum():.8f}")
                if call == "printed":
                    worst = np.maximum(worst, error)
    return int(not worst < TOLERANCE)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
