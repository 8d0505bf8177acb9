"""Where a lock is only a file, its holder is waited for while it lives, and no longer."""

import threading
import time

import pytest
from filelock import SoftFileLock

from xlift.runtime import lock


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "FileLock", SoftFileLock)
    monkeypatch.setattr(lock, "SILENCE", 0.3)
    return tmp_path / "kernel.lock"


def test_the_lock_of_a_job_that_died_on_another_node_is_broken(path):
    path.write_text("4242\nanother-node\n")
    with lock.file_lock(path):
        assert "another-node" not in path.read_text()
    assert not list(path.parent.iterdir())


def test_a_slow_holder_keeps_its_turn(path):
    order = []

    def second():
        with lock.file_lock(path):
            order.append("second")

    with lock.file_lock(path):
        (waiting := threading.Thread(target=second)).start()
        time.sleep(0.75)
        order.append("first")
    waiting.join()
    assert order == ["first", "second"]
