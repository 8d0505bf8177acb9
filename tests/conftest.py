import gc
import os
from pathlib import Path

import pytest
import xarray as xr

import xlift
from tests.s3 import s3, s3_endpoint  # noqa: F401

# Fixtures that need packages which `make test` does not install.
HEAVY = {"s3", "s3_endpoint", "cf_faults", "jupyter"}


def pytest_configure():
    """Search for garbage less often: each search goes through all that is imported."""
    gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if HEAVY & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files, which is not part of the repository."""
    folder = os.environ.get("XLIFT_REAL_DATA")
    if not folder:
        pytest.skip("XLIFT_REAL_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def quick(monkeypatch):
    """Reports without their pictures, which take most of the time."""
    monkeypatch.setattr("xlift.report.gallery.pictures", lambda _: {})


@pytest.fixture
def unpainted(monkeypatch):
    """Reports whose figures are built, but not turned into pixels."""
    from xlift.report import gallery

    blank = gallery.Picture(b"", (1, 1), 1)
    monkeypatch.setattr(gallery, "_render", lambda draw, _: draw() and blank)


@pytest.fixture(scope="session")
def heat():
    """Five synthetic summers on 18 × 18 cells, with sea around them."""
    return xlift.demo_data(n_years=5, resolution=60)


@pytest.fixture(scope="session")
def margins(heat):
    return heat.extremes.fit("tmax")


@pytest.fixture(scope="session")
def safran(real_data):
    """Eleven real summers of daily maximum temperature in Provence."""
    data = xr.load_dataset(real_data / "safran_108cells_2011-2021.nc")
    return data["tmax"].sel(time=data.time.dt.month.isin([6, 7, 8, 9]))
