"""Real processes, really killed."""

import gc
import os
import signal
import subprocess
import sys
import warnings

import dask
import pytest
from distributed import Client

import xlift
from tests import files_of
from xlift.io.store.store import Store

SETTINGS = {"return_period": 10, "n_realizations": 400, "seed": 1}

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def source(heat, tmp_path_factory):
    folder = tmp_path_factory.mktemp("years")
    for year, summer in heat[["tmax"]].groupby("time.year"):
        summer.to_netcdf(folder / f"{year}.nc")
    return str(folder / "*.nc")


@pytest.fixture(scope="module")
def clean(source, tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "out.zarr"
    xlift.run(source, path, **SETTINGS)
    return files_of(path)


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(
        **options, set_as_default=False, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
    ) as client:
        yield client


# The command, held at a checkpoint until a signal ends it, so that no signal can come too late.
HELD = """
import signal, sys, time
from xlift.cli import main
from xlift.io.store.store import Store

def save(store, state, save=Store.save):
    save(store, state)
    if {reached}:
        print("reached", flush=True)
        while True:
            time.sleep(0.05)

Store.save = save
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it
main(sys.argv[1:])
"""


def held_at(reached, source, out):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
    command = [sys.executable, "-c", HELD.format(reached=reached), "run", source, "-o", out, *flags]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    assert process.stdout.readline() == "reached\n"
    return process


def test_a_run_killed_again_and_again_ends_as_a_clean_one(source, clean, tmp_path):
    out = tmp_path / "out.zarr"
    for sent, reached in [
        (signal.SIGKILL, "state['groups']"),
        (signal.SIGINT, "'events' in state['groups']"),
        (signal.SIGKILL, "state['realizations']"),
    ]:
        process = held_at(reached, source, out)
        process.send_signal(sent)
        _, said = process.communicate()
        assert not Store.at(out).state()["complete"]
        if sent == signal.SIGINT:
            assert process.returncode == 130
            assert "Repeat the command" in said
            assert "Traceback" not in said
    xlift.run(source, out, **SETTINGS)
    assert files_of(out) == clean


def test_worker_processes_give_the_same_store_though_one_is_killed(
    source, clean, client, tmp_path, monkeypatch
):
    out, save = tmp_path / "out.zarr", Store.save
    victims, killed_early = [min(client.run(os.getpid).values())], []

    def kill_at_the_first_batch(store, state):
        save(store, state)
        if state["realizations"] and victims:
            os.kill(victims.pop(), signal.SIGKILL)
            killed_early.append(not Store.at(out).state()["complete"])

    monkeypatch.setattr(Store, "save", kill_at_the_first_batch)
    xlift.run(source, out, cluster=client.scheduler.address, **SETTINGS)
    assert killed_early == [True]
    assert files_of(out) == clean


def test_warnings_of_a_lazy_fit_come_back_from_the_workers(heat, client):
    broken = heat["tmax"].where(heat.x != heat.x[9], 20.0)
    with Client(client.scheduler.address) as own, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        broken.chunk(y=9).extremes.fit().compute()
        own.get_events("warn")  # a round trip, behind any warning that is on its way
    assert {w.category for w in caught if "failed to fit" in str(w.message)} == {xlift.XliftWarning}


@pytest.mark.parametrize("fitted", [False, True])
def test_large_values_stay_out_of_the_graph(heat, margins, client, monkeypatch, fitted):
    """With both limits scaled down, as a very large grid would meet them."""
    monkeypatch.setattr("xlift.data.dask.graphs.LARGE", 50_000)
    settings = SETTINGS | {"n_realizations": 3, "margins": margins if fitted else None}
    expected = heat.extremes.simulate("tmax", **settings)
    with Client(client.scheduler.address):
        record = heat.chunk(time=200).persist()
        limit = dask.config.set({"distributed.admin.large-graph-warning-threshold": "150kB"})
        with limit, warnings.catch_warnings(record=True, action="always") as caught:
            lazy = record.extremes.simulate("tmax", **settings)
            gc.collect()  # the lazy result alone must keep what it needs on the workers
            assert lazy.compute().equals(expected)
    assert not [warning for warning in caught if "large graph" in str(warning.message)]
