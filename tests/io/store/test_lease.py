import errno
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Barrier

import fsspec
import pytest

from xlift.errors import XliftError
from xlift.io.store import lease
from xlift.io.store.lease import hold

# Answers each line on its input by taking the lease, or by letting go of it.
CONTENDER = """
import contextlib, sys, fsspec
from xlift.errors import XliftError
from xlift.io.store.lease import hold

fs, folder = fsspec.url_to_fs(sys.argv[1])
stack = contextlib.ExitStack()
for line in sys.stdin:
    try:
        if line == "take\\n":
            stack.enter_context(hold(fs, folder))
        else:
            stack.close()
        print("done", flush=True)
    except XliftError:
        print("refused", flush=True)
"""


@pytest.fixture(params=["disk", "bucket"])
def url(request, tmp_path):
    root = request.getfixturevalue("s3") if request.param == "bucket" else tmp_path
    return f"{root}/store/lease"


@pytest.fixture
def disk(tmp_path):
    return fsspec.filesystem("file"), str(tmp_path / "lease")


@pytest.fixture
def contender(url):
    with ExitStack() as stack:

        def start():
            command = [sys.executable, "-c", CONTENDER, url]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
            stack.callback(process.kill)
            return process

        yield start


def tell(processes, order):
    for process in processes:
        print(order, file=process.stdin, flush=True)
    return sorted(process.stdout.readline().strip() for process in processes)


def is_gone(fs, folder):
    fs.invalidate_cache()
    return not fs.exists(folder)


def leave_claim(fs, folder, **changes):
    """The claim of this process, with some of its fields changed."""
    name = lease._new_claim()
    for field, value in changes.items():
        start, end = lease._CLAIM.fullmatch(name).span(field)
        name = f"{name[:start]}{value}{name[end:]}"
    if "file" in fs.protocol:
        fs.makedirs(folder, exist_ok=True)
    fs.touch(f"{folder}/{name}")
    return f"{folder}/{name}"


def backdate(path, seconds):
    os.utime(path, (time.time() - seconds,) * 2)


@pytest.mark.long
def test_exactly_one_racing_process_wins_and_a_killed_one_is_succeeded_at_once(url, contender):
    fs, folder = fsspec.url_to_fs(url)
    racers = [contender() for _ in range(3)]
    for _ in range(8):
        assert tell(racers, "leave") == ["done"] * 3
        assert is_gone(fs, folder)
        assert tell(racers, "take") == ["done", "refused", "refused"]

    tell(racers, "leave")
    victim, *heirs = racers
    assert tell([victim], "take") == ["done"]
    with pytest.raises(XliftError, match=rf"Another run .* process {victim.pid} on .* wait \d+ s"):
        hold(fs, folder).__enter__()
    victim.send_signal(signal.SIGKILL)
    os.waitid(os.P_PID, victim.pid, os.WEXITED | os.WNOWAIT)  # dead, but still a zombie
    assert tell(heirs, "take") == ["done", "refused"]
    tell(heirs, "leave")
    assert is_gone(fs, folder)


def test_runs_that_come_and_go_never_overlap(disk):
    inside, crowds, start = [], [], Barrier(4)

    def come_and_go(me):
        start.wait()
        for _ in range(60):
            try:
                with hold(*disk):
                    inside.append(me)
                    time.sleep(0.001)
                    crowds.append(len(inside))
                    inside.remove(me)
            except XliftError:
                time.sleep(0.002)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(come_and_go, range(4)))
    assert set(crowds) == {1}
    assert is_gone(*disk)


@pytest.mark.parametrize("changes", [{"pid": 2**22 + 1}, {"birth": -100}], ids=["dead", "reused"])
def test_the_claim_of_a_dead_process_is_void_even_if_its_number_is_reused(disk, changes):
    leave_claim(*disk, **changes)
    with hold(*disk):
        pass
    assert is_gone(*disk)


def test_a_claim_from_another_container_stands_until_it_expires(disk):
    claim = leave_claim(*disk, machine="abc", pid=2**22 + 1)
    backdate(claim, 40)
    with pytest.raises(XliftError) as refusal:
        hold(*disk).__enter__()
    assert 15 <= int(re.search(r"wait (\d+) s", str(refusal.value))[1]) <= 22
    backdate(claim, 62)
    with hold(*disk):
        pass
    assert is_gone(*disk)


def test_a_holder_whose_clock_runs_ahead_keeps_the_lease(disk, monkeypatch):
    monkeypatch.setattr(lease, "PATIENCE", 0.1)
    with monkeypatch.context() as ahead:
        ahead.setattr(time, "time_ns", lambda: 10**19)
        leave_claim(*disk, machine="abc")
    with pytest.raises(XliftError, match="Another run"):
        hold(*disk).__enter__()


def test_the_heartbeat_outlives_a_claim_that_has_none(url, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.1)
    fs, folder = fsspec.url_to_fs(url)
    with hold(fs, folder) as held:
        silent = leave_claim(fs, f"{folder}-other", machine="abc")
        for _ in range(200):
            time.sleep(0.1)
            fs.invalidate_cache()
            if fs.modified(held._path) > fs.modified(silent):
                break
        assert fs.modified(held._path) > fs.modified(silent)
        held.check()


def test_a_run_that_slept_through_a_takeover_stops_and_spares_its_successor(url, monkeypatch):
    fs, folder = fsspec.url_to_fs(url)
    with ExitStack() as first:
        sleeper = first.enter_context(hold(fs, folder))
        monkeypatch.setattr(lease, "EXPIRY", -1.0)  # every claim is now old
        with hold(fs, folder) as successor:
            with pytest.raises(XliftError, match="lost its lease"):
                sleeper.check()
            first.close()
            successor.check()
    assert is_gone(fs, folder)


def test_a_late_heartbeat_cannot_win_the_lease_back(disk):
    with hold(*disk) as held:
        held._renewed -= 100
        held.check()  # nobody came, so the run goes on
        held._renewed -= 100
        leave_claim(*disk, machine="abc")
        with pytest.raises(XliftError, match="lost its lease"):
            held.check()


def test_check_leaves_the_storage_alone(disk):
    with hold(*disk) as held:
        before = os.stat(held._path).st_mtime_ns  # noqa: PTH116
        time.sleep(0.02)
        held.check()
        assert os.stat(held._path).st_mtime_ns == before  # noqa: PTH116


@pytest.mark.parametrize("when", ["entering", "holding"])
def test_a_full_disk_leaves_nothing_behind(disk, monkeypatch, when):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def run():
        with hold(*disk) as held:
            monkeypatch.setattr(type(disk[0]), "touch", full)
            held._renewed -= 100
            held.check()

    if when == "entering":
        monkeypatch.setattr(type(disk[0]), "touch", full)
    with pytest.raises(OSError, match="No space"):
        run()
    assert is_gone(*disk)


def test_a_mistyped_bucket_is_not_created(s3):
    fs, folder = fsspec.url_to_fs(f"{s3}-typo/store/lease")
    with pytest.raises(FileNotFoundError):
        hold(fs, folder).__enter__()
    assert is_gone(fs, f"{s3}-typo")
