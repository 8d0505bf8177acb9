"""A lease that keeps two runs from writing one store at once, on a disk or in a bucket.

A run first leaves a claim in a folder, and only then looks for the claims of others. Of two runs,
the later to look must see the other, so at most one finds itself alone: that one holds the lease.
This asks nothing of the storage but a listing that shows what has been written. File locks would
not do: S3 has none, and many Lustre and NFS mounts switch them off.

A claim is an empty file whose name says who made it, so it is never seen half written. Its
modification time is its heartbeat. Ages are taken between two such times, both set by the
storage, so the clocks of the machines need not agree.

The lease decides who may write. The holder's fence, kept in the same folder, enforces that.
"""

import getpass
import hashlib
import math
import os
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from xlift.errors import XliftError
from xlift.io.store.fence import Fence, lease_lost
from xlift.runtime.heartbeat import heartbeat

HEARTBEAT = 5.0  # seconds between two renewals of a claim
EXPIRY = 60.0  # seconds of silence after which a claim is void
PATIENCE = 5.0  # seconds given to runs that arrived just after this one to withdraw
DRAFTS = ".drafts"  # ends the name of a fence's folder

_CLAIM = re.compile(
    r"\d+_(?P<host>[\w.-]*)_(?P<machine>[0-9a-f]+)_(?P<pid>\d+)_(?P<birth>-?\d+)_[0-9a-f]+\.lease"
)


@contextmanager
def hold(fs: AbstractFileSystem, folder: str) -> Iterator["Lease"]:
    """Hold the lease kept in `folder`, or raise XliftError if another run does.

    The folder is made on the way in, with its parents, and removed on the way out.
    """
    lease = Lease(fs, folder)
    try:
        lease._acquire()
        with heartbeat(lease._renew, HEARTBEAT):
            yield lease
    finally:
        lease._release()


class Lease:
    """One run's claim on a store. Made by `hold`."""

    def __init__(self, fs: AbstractFileSystem, folder: str) -> None:
        self._fs = fs
        self._folder = folder.rstrip("/")
        self._name = _new_claim()
        self._path = f"{self._folder}/{self._name}"
        self.fence = Fence.at(fs, self._path.removesuffix(".lease") + DRAFTS)
        # By the wall clock, since the monotonic one stands still while a laptop sleeps.
        self._renewed = time.time()
        self._lost = False
        self._renewing = threading.Lock()

    def check(self) -> None:
        """Raise XliftError if the lease has passed to another run.

        It touches the storage only when the heartbeat has fallen behind.
        """
        if not self._lost and self._overdue():
            self._renew()
        if self._lost:
            raise lease_lost(self._folder) from None

    def _acquire(self) -> None:
        self._announce()
        # Of two runs, the later to list the fences sees the other's. They are listed before the
        # lease is won, so that a run suspended on the way never revokes that of its successor.
        self.fence.create()
        earlier = [name for name in self._listing() if name.endswith(DRAFTS)]
        self._wait_until_alone()
        for name in earlier:
            if (folder := f"{self._folder}/{name}") != self.fence.folder:
                Fence.at(self._fs, folder).revoke()

    def _wait_until_alone(self) -> None:
        deadline = time.monotonic() + PATIENCE
        while rivals := self._rivals():
            # Names sort by arrival. When runs see each other, all but the first withdraw.
            first = min(rivals)
            if first < self._name or time.monotonic() > deadline:
                raise self._refusal(first, rivals[first])
            time.sleep(0.05)

    def _announce(self) -> None:
        # Buckets have no folders, and there `makedirs` would create a mistyped bucket.
        if isinstance(self._fs, LocalFileSystem):
            for _ in range(10):
                # A run on its way out may remove the folder between these two steps.
                with suppress(FileNotFoundError, FileExistsError):
                    self._fs.makedirs(self._folder, exist_ok=True)
                    self._fs.touch(self._path)
                    return
        self._fs.touch(self._path)

    def _listing(self) -> list[str]:
        self._fs.invalidate_cache(self._folder)
        try:
            paths = self._fs.ls(self._folder, detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def _claims(self) -> list[str]:
        return [name for name in self._listing() if _CLAIM.fullmatch(name)]

    def _rivals(self) -> dict[str, float]:
        """The other live claims, each with its age in seconds. Void ones are deleted."""
        others = [name for name in self._claims() if name != self._name]
        if not others:
            return {}
        try:
            now = self._fs.modified(self._path)
        except FileNotFoundError:
            raise lease_lost(self._folder) from None
        rivals = {}
        for name in others:
            path = f"{self._folder}/{name}"
            with suppress(FileNotFoundError):  # withdrawn meanwhile
                age = (now - self._fs.modified(path)).total_seconds()
                if age > EXPIRY or _died_here(name):
                    self._fs.rm_file(path)
                else:
                    rivals[name] = max(age, 0.0)
        return rivals

    def _refusal(self, name: str, age: float) -> XliftError:
        holder = _fields(name)
        return XliftError(
            f"Another run is writing this store: process {holder['pid']} on {holder['host']}, "
            f"last heard from {age:.0f} s ago in {self._folder}. Let it finish, or choose another "
            f"output. If it has died, wait {math.ceil(EXPIRY - age) + 1} s and repeat the command."
        )

    def _overdue(self) -> bool:
        return time.time() - self._renewed > EXPIRY / 2

    def _renew(self) -> None:
        with self._renewing:
            started = time.time()
            if self._lost or self._name not in self._claims():
                self._lost = True
                return
            self._fs.touch(self._path)
            # After a long silence, a rival may have voided the claim just before that touch.
            self._lost = self._overdue() and bool(self._rivals())
            self._renewed = started

    def _release(self) -> None:
        # What cannot be deleted is left to the next run; failing here would hide this one's error.
        with suppress(Exception):
            self.fence.revoke()  # which stops any task that is still under way
        with suppress(Exception):
            self._fs.rm_file(self._path)
        if isinstance(self._fs, LocalFileSystem):
            with suppress(OSError):  # not empty: the last run to leave removes it
                self._fs.rmdir(self._folder)


def _new_claim() -> str:
    host = re.sub(r"[^\w.-]", "-", socket.gethostname(), flags=re.ASCII)[:64]
    process = f"{os.getpid()}_{_birth(psutil.Process())}"
    return f"{time.time_ns():020d}_{host}_{_machine()}_{process}_{os.urandom(4).hex()}.lease"


def _fields(name: str) -> dict[str, str]:
    found = _CLAIM.fullmatch(name)
    return found.groupdict() if found else {}


def _machine() -> str:
    """A name shared only by processes that can see each other.

    Containers may share a host name but not their process numbers, and some systems hide each
    user's processes from the others.
    """
    parts = [socket.gethostname()]
    with suppress(OSError, KeyError):
        parts.append(getpass.getuser())
    with suppress(OSError):
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _birth(process: psutil.Process) -> int:
    """Seconds from boot to the start of a process, which setting the clock does not change."""
    return round(process.create_time() - psutil.boot_time())


def _died_here(name: str) -> bool:
    holder = _fields(name)
    if holder["machine"] != _machine():
        return False
    try:
        process = psutil.Process(int(holder["pid"]))
        number_reused = abs(_birth(process) - int(holder["birth"])) > 1
        return number_reused or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False
