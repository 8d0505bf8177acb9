"""Oasis's ground-up losses from an export, beside those computed directly from the same bins.

    python -m benchmarks.oasis_losses PYTHON [LAYOUT ...]

PYTHON is an interpreter that has oasislmf and geopandas, and needs no xlift. Oasis looks the assets
up by their longitudes and latitudes, and runs the whole model; its first run compiles for some
minutes. SAFRAN is tried too if XLIFT_REAL_DATA names its folder. The exit status is 1 if a loss
differs, or if Oasis's own converter makes other binary files from the CSV files.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import xlift
from benchmarks.climada_impact import N_YEARS, Case, assets, cases, catalogue

LAYOUTS = "longitude and latitude", "stations", "SAFRAN"
N_ASSETS, WORTH = 200, 1e6
TOLERANCE = 1e-5  # of the largest loss: Oasis sums in single precision
PERIODS = [200, 100, 50, 40, 25, 20, 10, 8, 5, 4, 2]  # each is that of a rank among the years
PERIL = "ORF"
LOOKUP = {
    "model": {"supplier_id": "xlift", "model_id": "benchmark", "model_version": "1"},
    "keys_data_path": "./",
    "step_definition": {
        "peril": {
            "type": "split_loc_perils_covered",
            "columns": ["locperilscovered"],
            "parameters": {"model_perils_covered": [PERIL]},
        },
        "cell": {
            "type": "rtree",
            "columns": ["latitude", "longitude"],
            "parameters": {
                "file_path": "%%KEYS_DATA_PATH%%/areaperil_dict.parquet",
                "file_type": "parquet",
                "id_columns": ["area_peril_id"],
            },
        },
        "building": {
            "type": "simple_pivot",
            "parameters": {"pivots": [{"new_cols": {"coverage_type": 1, "vulnerability_id": 1}}]},
        },
    },
    "strategy": ["peril", "cell", "building"],
}
OUTPUTS = "elt_sample", "alt_period", "ept_full_uncertainty_aep", "ept_full_uncertainty_oep"
ANALYSIS = {
    "model_supplier_id": "xlift",
    "model_name_id": "benchmark",
    "model_settings": {},
    "number_of_samples": 1,
    "return_periods": PERIODS,
    "gul_output": True,
    "gul_summaries": [{"id": 1, "ord_output": dict.fromkeys(OUTPUTS, True)}],
}


class Oasis:
    """Its commands, run in one folder."""

    def __init__(self, python: str, folder: Path) -> None:
        self.programs = Path(python).absolute().parent
        self.folder = folder

    def __call__(self, line: str) -> None:
        path = f"{self.programs}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            line.split(),
            cwd=self.folder,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            sys.exit(f"{line}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}")


def prepare(case: Case, oasis: Oasis) -> pd.DataFrame:
    """Write the model and the portfolio. Return each event's year and direct loss."""
    model = oasis.folder / "model"
    events = catalogue(case)
    xlift.export(events, model, format="oasis")
    fields = events[case.data.name].max("day")
    held = assets(case, fields, N_ASSETS, reach=0.49)
    portfolio = {
        "PortNumber": "P",
        "AccNumber": "A",
        "LocNumber": [f"L{number}" for number in range(N_ASSETS)],
        "CountryCode": "FR",
        "LocCurrency": "EUR",
        "LocPerilsCovered": PERIL,
        "Longitude": held["lon"],
        "Latitude": held["lat"],
        "BuildingTIV": WORTH * held["value"],
    }
    pd.DataFrame(portfolio).to_csv(oasis.folder / "location.csv", index=False)

    # Each intensity bin leads to one damage ratio, so that sampling adds nothing.
    bins = pd.read_csv(model / "intensity_bin_dict.csv")
    index = bins["bin_index"]
    ratio = (index / len(bins)) ** 2
    damage = {"bin_from": ratio, "bin_to": ratio, "interpolation": ratio, "damage_type": 1}
    pd.DataFrame({"bin_index": index} | damage).to_csv(model / "damage_bin_dict.csv", index=False)
    vulnerability = {"intensity_bin_id": index, "damage_bin_id": index, "probability": 1}
    table = pd.DataFrame({"vulnerability_id": 1} | vulnerability)
    table.to_csv(model / "vulnerability.csv", index=False)
    oasis("csvtobin damagebin -N -i model/damage_bin_dict.csv -o model/damage_bin_dict.bin")
    oasis(
        f"csvtobin vulnerability -d {len(bins)} "
        "-i model/vulnerability.csv -o model/vulnerability.bin"
    )
    (model / "lookup.json").write_text(json.dumps(LOOKUP))
    (oasis.folder / "analysis.json").write_text(json.dumps(ANALYSIS))

    values = fields.values.reshape(len(fields), -1)[:, held["cell"], None].astype(float)
    inside = (bins["bin_from"].to_numpy() <= values) & (values < bins["bin_to"].to_numpy())
    losses = np.einsum("eab,b,a->e", inside, ratio, portfolio["BuildingTIV"])
    return pd.DataFrame({"year": events["year"], "loss": losses}, events["event"].values)


def converts_alike(oasis: Oasis) -> bool:
    """Whether Oasis turns the CSV files into the very bytes that were exported."""
    n_bins = len(pd.read_csv(oasis.folder / "model" / "intensity_bin_dict.csv"))
    oasis("csvtobin eve -i model/events.csv -o events.bin")
    oasis(f"csvtobin occurrence -P {N_YEARS} -i model/occurrence.csv -o occurrence.bin")
    oasis(
        f"csvtobin footprint -n -m {n_bins} "
        "-i model/footprint.csv -o footprint.bin -x footprint.idx"
    )
    return all(
        (oasis.folder / name).read_bytes() == (oasis.folder / "model" / name).read_bytes()
        for name in ("events.bin", "occurrence.bin", "footprint.bin", "footprint.idx")
    )


def errors(direct: pd.DataFrame, oasis: Oasis) -> dict[str, float]:
    """The largest difference of each result, over its largest value."""
    oasis(
        "oasislmf model run --oed-location-csv location.csv --lookup-config-json model/lookup.json "
        "--model-data-dir model --analysis-settings-json analysis.json --model-run-dir run "
        "--kernel-num-processes 1"
    )
    output = oasis.folder / "run" / "output"
    each, mean, curves = (pd.read_csv(output / f"gul_S1_{t}.csv") for t in ("selt", "palt", "ept"))
    each = each[each["SampleId"] == 1].set_index("EventId")["Loss"]
    pairs = {
        "events": (each.reindex(direct.index, fill_value=0), direct["loss"]),
        "annual mean": (mean["MeanLoss"], direct["loss"].sum() / N_YEARS),
    }
    for name, kind, annual in ("occurrence", 1, "max"), ("aggregate", 3, "sum"):
        years = direct.groupby("year")["loss"].agg(annual).reindex(range(N_YEARS), fill_value=0)
        found = curves.query(f"EPCalc == 2 and EPType == {kind}")
        levels = found.set_index("ReturnPeriod")["Loss"].reindex(PERIODS, fill_value=0)
        pairs[name] = levels, np.sort(years)[-N_YEARS // np.array(PERIODS)]
    return {name: np.max(np.abs(a - b)) / np.max(b) for name, (a, b) in pairs.items()}


def main(python: str, *layouts: str) -> int:
    warnings.simplefilter("ignore", xlift.XliftWarning)
    agrees = True
    for name, case in cases():
        if name in (layouts or LAYOUTS):
            with tempfile.TemporaryDirectory() as folder:
                oasis = Oasis(python, Path(folder))
                direct = prepare(case, oasis)
                alike, found = converts_alike(oasis), errors(direct, oasis)
            listed = ", ".join(f"{result} {error:.1e}" for result, error in found.items())
            print(f"{name}, {len(direct):,} events: {listed}; same bytes: {alike}", flush=True)
            agrees &= alike and all(error < TOLERANCE for error in found.values())
    return int(not agrees)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
