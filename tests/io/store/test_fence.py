"""A writer is stopped just before it changes the store, and woken after a takeover."""

import itertools
import pickle
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileSystem

import xlift
from tests import files_of
from xlift.errors import XliftError
from xlift.io.store import fence, lease
from xlift.io.store.store import SEAL, Store

STATE = {"groups": ["risk", "scenarios"], "complete": False}


def fields(seed):
    values = np.random.default_rng(seed).normal(size=(4, 3))
    return xr.Dataset({"heat": (("realization", "x"), values)}, {"realization": np.arange(4)})


def begin(store, seed):
    store.save(STATE | {"seed": seed})
    store.write("scenarios", fields(seed), {"realization": 2})
    store.put(SEAL, b"digest")


def on_a_worker(store):
    return pickle.loads(pickle.dumps(store))


WRITES = {
    "root": lambda store: store.save(STATE),
    "new group": lambda store: store.write("risk", fields(3)),
    "group": lambda store: store.write("scenarios", fields(3)),
    "chunk": lambda store: on_a_worker(store).fill("scenarios/heat", slice(2), np.ones((2, 3))),
    "empty chunk": lambda store: store.fill("scenarios/heat", slice(2), np.full((2, 3), np.nan)),
    "growth": lambda store: store.resize("scenarios", {"realization": np.arange(9)}),
    "shrinking": lambda store: store.resize("scenarios", {"realization": np.arange(1)}),
    "removal": lambda store: store.remove("scenarios"),
    "working copy": lambda store: on_a_worker(store).put(".work/values/0", b"stale"),
    "clearing": lambda store: store.clear_work(),
    "discard": lambda store: store.discard(),
    "finish": lambda store: store.finish(STATE),
}


class Sleeper:
    """Stops a writer just before one of its changes reaches the storage, past all its checks."""

    def __init__(self, monkeypatch, on_s3):
        self._monkeypatch = monkeypatch
        self._changes = None
        self._wake = threading.Event()
        self._lock = threading.Lock()
        if on_s3:
            import s3fs

            call = s3fs.S3FileSystem.call_s3
            monkeypatch.setattr(s3fs.S3FileSystem, "call_s3", self._stopping(call))
        else:
            monkeypatch.setattr(Path, "replace", self._stopping(Path.replace))
            monkeypatch.setattr(Path, "rename", self._stopping(Path.rename))

    def _stopping(self, change):
        def stopped(*arguments, **options):
            with self._lock:
                number = next(self._changes) if self._changes else None
                wake = self._wake
            if number is not None and number >= self._stop:
                self._settled.set()
                assert wake.wait(60)
            return change(*arguments, **options)

        return stopped

    @contextmanager
    def stopped(self, write, at):
        """Say whether `write` came to so many changes. If so, it sleeps until the block ends."""
        self._settled = threading.Event()
        self._wake = threading.Event()
        self._stop = at
        self._changes = itertools.count()
        with ThreadPoolExecutor(1) as pool, self._monkeypatch.context() as patch:
            writer = pool.submit(write)
            writer.add_done_callback(lambda _: self._settled.set())
            try:
                assert self._settled.wait(60)
                with self._lock:
                    self._changes = None
                asleep = not writer.done()
                patch.setattr(lease, "EXPIRY", -1.0)  # every claim is now old
                yield asleep
            finally:
                self._wake.set()
        # One that had only its own drafts left to delete may end without a failure.
        if (error := writer.exception()) is not None:
            assert asleep
            assert isinstance(error, XliftError), repr(error)
            assert "lost its lease" in str(error)


def contents(store):
    """Each file with its bytes; and each folder, since an empty one would pass for a group."""
    found = store.fs.find(store.path(), withdirs=True, detail=True)
    return {
        path.removeprefix(store.path()): info["type"] == "file" and store.fs.cat_file(path)
        for path, info in found.items()
    }


def succeed(store):
    """Write the same bytes again as the earlier writer, as a resumed run does, and some others."""
    with store.claim() as successor:
        successor.remove("risk")
        begin(successor, seed=1)
        successor.save(STATE | {"seed": 2})


def check_takeovers(folder, sleeper, write, stops):
    succeed(clean := Store.at(f"memory://{uuid.uuid4().hex}/clean"))
    expected = contents(clean)
    for stop in stops:
        store = Store.at(f"{folder}/{stop}")

        def stale(store=store):
            with store.claim() as claimed:
                begin(claimed, seed=1)
                yield
                write(claimed)

        steps = stale()
        next(steps)
        with sleeper.stopped(lambda steps=steps: next(steps, None), stop) as asleep:
            succeed(store)
        if stop > 0 and not asleep:  # this kind of write makes no more changes
            break
        assert asleep
        assert contents(store) == expected


@pytest.mark.parametrize("kind", WRITES)
def test_a_writer_woken_after_a_takeover_changes_nothing_on_a_disk(tmp_path, monkeypatch, kind):
    later = sorted(np.random.default_rng(1).choice(range(2, 9), 2, replace=False))
    check_takeovers(tmp_path, Sleeper(monkeypatch, False), WRITES[kind], [0, 1, *later])


@pytest.mark.parametrize("kind", WRITES)
def test_nor_in_a_bucket(s3, monkeypatch, kind):
    # A removal is a copy of the tombstone, and then a deletion.
    stops = [0, 1] if kind in ("empty chunk", "removal", "clearing", "discard") else [0]
    check_takeovers(s3, Sleeper(monkeypatch, True), WRITES[kind], stops)


def check_that_no_write_outlives_its_claim(store):
    with store.claim() as claimed:
        begin(claimed, seed=1)
    before = contents(store)
    for write in WRITES.values():
        with pytest.raises(XliftError, match="lost its lease"):
            write(claimed)
    with pytest.raises(RuntimeError, match="claim"):
        store.save(STATE)
    assert contents(store) == before


def test_no_write_outlives_its_claim(tmp_path):
    for folder in tmp_path, f"memory://{tmp_path.name}":
        check_that_no_write_outlives_its_claim(Store.at(f"{folder}/out.zarr"))


def test_no_write_outlives_its_claim_in_a_bucket(s3):
    check_that_no_write_outlives_its_claim(Store.at(f"{s3}/out.zarr"))


@pytest.mark.parametrize("name", ["zarr.json", "scenarios/heat/c/1/0"])
def test_the_tombstones_of_a_killed_writer_are_cleared(tmp_path, name):
    store = Store.at(f"memory://{tmp_path.name}/out.zarr")
    if name != "zarr.json":  # which is the last file to go
        succeed(store)
    store.fs.pipe_file(store.path(name), fence.TOMBSTONE + b"0" * 32)
    with store.claim():
        assert not store.fs.exists(store.path(name))


def test_a_run_that_wakes_while_taking_the_lease_spares_the_holder(tmp_path, monkeypatch):
    store, wait = Store.at(tmp_path / "out.zarr"), lease.Lease._wait_until_alone
    holders = []

    def sleep_once_alone(late):
        wait(late)
        monkeypatch.setattr(lease.Lease, "_wait_until_alone", wait)
        monkeypatch.setattr(lease, "EXPIRY", -1.0)
        holders.append(holding.__enter__())

    holding = store.claim()
    monkeypatch.setattr(lease.Lease, "_wait_until_alone", sleep_once_alone)
    with pytest.raises(XliftError, match="lost its lease"), store.claim() as late:
        late.save({"by": "the late one"})
    holders[0].save({"by": "the holder"})
    holding.__exit__(None, None, None)
    assert store.state()["by"] == "the holder"


@pytest.mark.long
@pytest.mark.parametrize("writer", ["run", "model"])
def test_a_whole_job_woken_at_any_point_leaves_a_clean_store(tmp_path, monkeypatch, writer):
    monkeypatch.setattr("xlift.pipeline.source.HELD", 0)  # so that there is a working copy
    record = xlift.demo_data(n_years=3, resolution=200)["tmax"]
    models = [record.extremes.model(tail_probability=p) for p in (0.05, 0.1)]

    def write(number, out):
        if writer == "model":
            models[number].save(out, overwrite=True)
        else:
            asked = {"return_period": 5 + number, "n_realizations": 60, "seed": number}
            xlift.run(record + number, out, overwrite=True, **asked)

    write(1, tmp_path / "clean")
    clean = files_of(tmp_path / "clean")
    sleeper = Sleeper(monkeypatch, False)
    for stop in np.random.default_rng(2).choice(400 if writer == "run" else 150, 6, replace=False):
        out = tmp_path / str(stop)
        # The successor copies its files. A fit here would wait for the sleeper's, since Python 3.11
        # has one lock for a cached property of all instances.
        with (
            sleeper.stopped(lambda out=out: write(0, out), stop) as asleep,
            Store.at(out).claim() as successor,
        ):
            successor.discard()
            for name, content in clean.items():
                successor.put(name, content)
        assert asleep
        assert files_of(out) == clean


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
def test_the_index_is_the_one_that_zarr_makes(tmp_path):
    with Store.at(tmp_path).claim() as store:
        begin(store, seed=1)
        store.write("risk", fields(2).rename(heat="Été"))
        store.finish(STATE)
    ours = zarr.open_consolidated(tmp_path).metadata.to_dict()
    assert ours["attributes"]["complete"]
    assert repr(zarr.consolidate_metadata(tmp_path).metadata.to_dict()) == repr(ours)


@pytest.mark.parametrize("moment", range(4))
@pytest.mark.parametrize("other", ["a/b/c/other", "a/b/other", "a/other"])
def test_two_tasks_may_make_the_same_folders_at_once(tmp_path, monkeypatch, moment, other):
    """The second task writes its file just before each rename of the first, in turn."""
    own = fence.Fence.at(LocalFileSystem(), str(tmp_path / "own.drafts"))
    own.create()
    replace, calls = Path.replace, itertools.count()

    def interrupted(self, target):
        if next(calls) == moment:
            own.put(str(tmp_path / other), b"second")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    own.put(str(tmp_path / "a/b/c/own"), b"first")
    assert (tmp_path / "a/b/c/own").read_bytes() == b"first"
    assert (tmp_path / other).read_bytes() == b"second"
    assert not list(Path(own.folder).iterdir())
