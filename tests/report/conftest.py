import pytest
import xarray as xr

import xlift
from tests.report.helpers import MARKUP


@pytest.fixture(scope="session")
def record():
    """Five synthetic summers on 9 × 9 cells."""
    return xlift.demo_data(n_years=5, resolution=120)


@pytest.fixture(scope="session")
def store(record, tmp_path_factory):
    """A validated run from a file whose names would upset a shell, a browser and mathtext."""
    folder = tmp_path_factory.mktemp("report")
    heat = record["tmax"].assign_attrs(long_name=MARKUP)
    xr.Dataset({"t$_$<b>": heat}).to_netcdf(folder / "it's $HOME.nc")
    output = folder / "a run.zarr"
    xlift.run(
        folder / "it's $HOME.nc",
        output,
        return_period=100,
        n_realizations=12,
        n_years=25,
        seed=1,
        validate=True,
        n_bootstrap=20,
    )
    return output


@pytest.fixture(scope="session")
def run(store):
    return xlift.open_store(store).compute()
