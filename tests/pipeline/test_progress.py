"""Each stage that can be long says how far it is."""

import time
from collections import defaultdict

import dask
import pytest
from distributed import Client

import xlift
from xlift.data.dask import computing
from xlift.pipeline.progress import Progress
from xlift.pipeline.running import run_checked
from xlift.settings import make


class Noting(Progress):
    def __init__(self):
        super().__init__()
        self.shares = defaultdict(list)

    def update(self, share):
        self.shares[self._title].append(share)
        super().update(share)


def test_the_passes_over_the_record_and_the_scenarios_show_their_progress(
    heat, tmp_path, monkeypatch
):
    monkeypatch.setattr("xlift.data.record.CHUNK_VALUES", 50_000)
    progress, settings = Noting(), make({"return_period": 10, "n_realizations": 60})
    run_checked(heat["tmax"], tmp_path / "out", settings, None, False, None, progress)
    for title in "Reading the input", "Fitting the margins", "Ranking the days", "Simulating":
        assert len({share for share in progress.shares[title] if 0 < share < 1}) >= 2, title


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_opening_many_files_shows_its_progress(heat, tmp_path, suffix):
    for year, days in heat["tmax"][:488, 8:10, 8:10].groupby("time.year"):
        write = days.to_dataframe().to_csv if suffix == "csv" else days.to_netcdf
        write(tmp_path / f"{year}.{suffix}")
    shares = []
    with computing.watched(shares.append):
        xlift.open_data(tmp_path / f"*.{suffix}", variable="tmax")
    assert shares == [0, 0.25, 0.5, 0.75]


def test_parts_share_one_bar():
    shares = []
    with computing.watched(shares.append):
        for number in range(2):
            with computing.part(number, 2):
                computing.compute([dask.delayed(int)(1), dask.delayed(int)(2)])
    assert shares == sorted(shares)
    assert {0.25, 0.5, 0.75, 1} <= set(shares)


def slowly(count):
    time.sleep(0.05)
    return count + 1


@pytest.mark.long
def test_a_cluster_shows_the_tasks_on_the_way_to_one_result(monkeypatch):
    monkeypatch.setattr(computing, "ASK_EVERY", 0.05)
    total, shares = dask.delayed(sum)([dask.delayed(slowly)(n) for n in range(30)]), []
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(**options, dashboard_address="127.0.0.1:0"), computing.watched(shares.append):
        assert computing.compute([total]) == (465,)
    assert len({share for share in shares if 0 < share < 1}) >= 3
