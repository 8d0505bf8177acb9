import ast
import asyncio
import inspect
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
import types
from dataclasses import replace
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path

import distributed
import psutil
import pytest

from xlift.clusters import config, connect, keepalive, managers, versions
from xlift.errors import XliftError, XliftWarning

EXAMPLES = Path(__file__).parents[2] / "cluster_configs"
THREADS = 'kind = "local"\nworkers = 1\n[options]\nprocesses = false\n'
QUEUE = 'kind = "slurm"\nworkers = 1\n[options]\ncores = 1\nmemory = "1GiB"\n'


@pytest.fixture(autouse=True)
def only_loopback_lookups(monkeypatch):
    """Stand in for distributed's host lookup, which by default aims at a public address."""
    asked = set()
    monkeypatch.setattr(
        distributed.utils, "_get_ip", lambda host, *_, **__: asked.add(host) or "127.0.0.1"
    )
    yield
    assert asked <= {"127.0.0.1"}


@pytest.fixture
def file(tmp_path):
    def write(text):
        path = tmp_path / "cluster.toml"
        path.write_text(text)
        return path

    return write


@pytest.fixture
def running():
    """A scheduler without workers."""
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


def test_a_cluster_is_not_idle_while_the_client_works_alone(file, monkeypatch):
    monkeypatch.setattr(keepalive, "INTERVAL", 0.05)
    with connect(file(THREADS + 'scheduler_kwargs = { idle_timeout = "0.6s" }')) as client:
        time.sleep(1.3)
        assert client.submit(abs, -2).result(timeout=5) == 2


def listening(pid):
    sockets = psutil.Process(pid).net_connections()
    return {one.laddr for one in sockets if one.status == psutil.CONN_LISTEN}


def needs(package):
    """Skip without importing: dask-jobqueue would take over pytest's Ctrl-C."""
    if not find_spec(package):
        pytest.skip(f"{package} is not installed")


def prepared(kind):
    return config.prepare(config.read(EXAMPLES / f"{kind}.toml"))


def test_without_a_cluster_there_is_no_client():
    with connect(None) as client:
        assert client is None


def test_the_active_client_is_used_and_outlives_other_clusters(running, file):
    with distributed.Client(running) as mine:
        with connect(file(THREADS)) as other:
            assert distributed.get_client() is other is not mine
        with connect(None) as client:
            assert client is mine
        assert mine.status == "running"


@pytest.mark.parametrize("cluster", ["local", EXAMPLES / "local.toml"], ids=["word", "example"])
def test_local_workers_are_processes_on_loopback_that_end_with_the_run(cluster, monkeypatch):
    monkeypatch.setattr(versions, "_LIBRARIES", ())  # slow to import, and tested below
    monkeypatch.setattr(distributed.deploy.local, "nprocesses_nthreads", lambda: (1, 1))
    before = listening(os.getpid())
    with connect(cluster) as client:
        workers = set(client.run(os.getpid).values())
        assert client.submit(os.getpid).result() in workers - {os.getpid()}
        for worker in workers:
            os.kill(worker, signal.SIGINT)  # as a terminal does on Ctrl-C
        assert set(client.run(os.getpid).values()) == workers
        opened = set().union(*map(listening, [os.getpid(), *workers])) - before
        assert {address.ip for address in opened} == {"127.0.0.1"}
    assert not any(map(psutil.pid_exists, workers))


@pytest.mark.long
def test_a_heartbeat_that_closing_cuts_short_prints_no_traceback(file, monkeypatch, capfd):
    monkeypatch.setattr(versions, "_LIBRARIES", ())
    heard = threading.Event()

    async def unanswered(**_):
        heard.set()
        await asyncio.sleep(3)

    with connect(file('kind = "local"\nworkers = 1\n')) as client:
        client.cluster.scheduler.handlers["heartbeat_worker"] = unanswered
        assert heard.wait(30)
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("ending", [KeyboardInterrupt, ZeroDivisionError])
def test_a_started_cluster_is_closed_whatever_ends_the_run(file, ending):
    with pytest.raises(ending), connect(file(THREADS)) as client:  # noqa: PT012
        cluster = client.cluster
        raise ending
    assert (client.status, cluster.status.name) == ("closed", "closed")


def test_ctrl_c_while_waiting_for_workers_closes_the_cluster(file, monkeypatch):
    seen = []

    def interrupt(*_):
        seen.append(distributed.get_client().cluster)
        raise KeyboardInterrupt

    monkeypatch.setattr("xlift.clusters.comes_true", interrupt)
    with pytest.raises(KeyboardInterrupt):
        connect(file(THREADS)).__enter__()
    assert seen[0].status.name == "closed"


@pytest.mark.long
def test_ctrl_c_still_interrupts_once_a_queue_manager_is_loaded():
    needs("dask_jobqueue")
    code = (
        "import signal, sys; from xlift.clusters.config import prepare, read;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "prepare(read(sys.argv[1])); signal.raise_signal(signal.SIGINT)"
    )
    ended = subprocess.run([sys.executable, "-c", code, EXAMPLES / "pbs.toml"], capture_output=True)
    assert b"KeyboardInterrupt" in ended.stderr


def test_an_existing_scheduler_is_reached_in_every_way_and_left_running(file, tmp_path):
    with connect(file(THREADS)) as owner:
        address = owner.scheduler.address
        owner.write_scheduler_file(tmp_path / "s.json")
        example = (EXAMPLES / "scheduler.toml").read_text().replace("tcp://127.0.0.1:8786", address)
        by_file = f'kind = "scheduler"\noptions.scheduler_file = "{tmp_path}/s.json"'
        for way in (address, address.removeprefix("tcp://"), example, by_file):
            with connect(file(way) if "kind" in way else way) as client:
                assert client.submit(abs, -3).result() == 3
            assert client.status == "closed"
        assert owner.submit(abs, -4).result() == 4


def test_no_wait_is_endless(running, file, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for option, message in {
            f'address = "{running.scheduler_address}"': "0 of the 1 workers needed after 0.5 s",
            f'address = "127.0.0.1:{unused.getsockname()[1]}"': "Timed out.*Check the address",
            f'scheduler_file = "{tmp_path}/none.json"': "did not appear within 0.5 s",
        }.items():
            with pytest.raises(XliftError, match=message):
                connect(file(f'kind = "scheduler"\nwait = 0.5\n[options]\n{option}')).__enter__()


def test_a_worker_with_other_versions_is_reported(running, tmp_path, monkeypatch):
    monkeypatch.setattr(versions, "_LIBRARIES", ("numpy", "dask"))
    address = running.scheduler_address
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def on_worker(code):
        with distributed.Client(address) as client:
            client.wait_for_workers(1, timeout=120)
            client.run(exec, code, {})

    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as worker:
        try:
            on_worker("import numpy; numpy.__version__ = '1.0'")
            other_numpy = r"fail: numpy \S+ here, but 1.0 on tcp://[\d.:]+$"
            with (
                pytest.warns(XliftWarning, match=other_numpy[:-1] + r"\. \[cluster-versions\]$"),
                connect(address),
            ):
                pass
            on_worker("import xlift; xlift.__version__ = '0.0.1'")
            with pytest.raises(XliftError, match=r"same xlift.* but 0\.0\.1 on tcp://"):
                connect(address).__enter__()
            on_worker("import sys; sys.modules['xlift'] = None")
            with distributed.Client(address), pytest.raises(XliftError, match="but none on tcp"):
                connect(None).__enter__()
        finally:
            worker.kill()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind: slurm", "could not read .*line 1"),
        ("", "kind must be one of local, scheduler, slurm.*got nothing"),
        ('kind = ["local"]', "kind must be one of"),
        ('kind = "slurm"', "workers must be a whole number"),
        ('kind = "local"\nworkers = true', "workers must be a whole number"),
        ('kind = "local"\nworkers = 2\nmin_workers = 3', "at least 3; got 2"),
        ('kind = "local"\nmin_workers = 0', "min_workers must be"),
        ('kind = "local"\nworker = 2', "Unknown key 'worker'.*Did you mean 'workers'"),
        ('kind = "local"\nmemory_limit = 2', r"go under \[options\]"),
        ('kind = "local"\nwait = "soon"', "wait must be a time"),
        ('kind = "local"\nwait = inf', "wait must be a time"),
        ('kind = "local"\noptions = 3', "options must be a table"),
        ('kind = "scheduler"', "must give address or scheduler_file"),
        ('kind = "scheduler"\nworkers = 2', "workers must be left out"),
        (THREADS + "memory_limt = 1", "Did you mean 'memory_limit'"),
        (THREADS + "n_workers = 1", "Give `workers` above"),
        (THREADS + 'memory_limit = "plenty"', "Could not use the cluster .*plenty"),
        pytest.param(
            QUEUE + 'wall_time = "1:00"', "Did you mean 'walltime'", marks=pytest.mark.long
        ),
        pytest.param(
            QUEUE + 'project = "p"',
            "write 'account': 'project' was renamed",
            marks=pytest.mark.long,
        ),
        pytest.param(
            QUEUE + "env_extra = []", "write 'job_script_prologue'", marks=pytest.mark.long
        ),
    ],
)
def test_a_bad_file_is_refused_with_the_remedy(file, text, message):
    if "[options]\ncores" in text:
        needs("dask_jobqueue")
    with pytest.raises(XliftError, match=message):
        connect(file(text)).__enter__()


@pytest.mark.parametrize("cluster", ["slurm", "http://127.0.0.1:8787/status", "", 4])
def test_what_is_neither_an_address_nor_a_file_is_refused(cluster):
    with pytest.raises(XliftError, match="cluster must be 'local', a scheduler's address"):
        connect(cluster).__enter__()


@pytest.mark.parametrize(
    ("kind", "package", "extra"),
    [
        ("slurm", "dask_jobqueue", "jobqueue"),
        ("pbs", "dask_jobqueue", "jobqueue"),
        ("kubernetes", "dask_kubernetes", "kubernetes"),
        ("gateway", "dask_gateway", "gateway"),
        ("coiled", "coiled", "coiled"),
    ],
)
def test_a_missing_manager_names_its_extra(kind, package, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(XliftError, match=rf'pip install "\.\[{extra}\]"'):
        prepared(kind)


def test_secrets_reach_neither_the_error_nor_the_log(file, monkeypatch, caplog):
    def careless(**options):
        try:
            raise RuntimeError(f"refused {options}, as hunter1, hunter2 and hunter4 are wrong")
        except RuntimeError:
            logging.getLogger("manager").exception("sending %s", options)
            raise

    monkeypatch.setattr("xlift.clusters.prepare", lambda given: (careless, given.options))
    path = file(r"""
        kind = "gateway"
        workers = 1
        [options]
        address = "https://me:hunter1@127.0.0.1"
        job_script_prologue = ["export ANYTHING='hunter2'"]
        api_token = 'hunter3\x'
        env = [{ name = "PLAIN", value = "hunter4" }]
        job_extra_directives = ["--export=MY_PASSWORD=hunter5"]
        queue = "compute"
    """)
    with pytest.raises(XliftError) as refusal:
        connect(path).__enter__()
    for text in ("".join(traceback.format_exception(refusal.value)), caplog.text):
        assert "compute" in text
        assert "hunter" not in text


def job_script(cls, options):
    job = {key: value for key, value in options.items() if key != "scheduler_options"}
    return cls.job_cls("tcp://127.0.0.1:8786", name="worker", **job).job_script()


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=4", "#SBATCH --mem=16G", "#SBATCH -t 02:00:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=4:mem=16GB", "#PBS -l walltime=02:00:00"]),
    ],
)
def test_the_queue_examples_make_the_job_they_describe(kind, directives):
    needs("dask_jobqueue")
    script = job_script(*prepared(kind))
    assert set(directives) <= set(script.splitlines())
    for argument in ("--nworkers 4", "--memory-limit 4.00GiB", "--interface ib0", "127.0.0.1:0"):
        assert argument in script


@pytest.mark.long
def test_a_queue_stays_on_loopback_unless_the_file_or_the_site_says_otherwise(file):
    import dask

    needs("dask_jobqueue")

    def options(text=""):
        return config.prepare(config.read(file(QUEUE + text)))[1]

    assert options()["scheduler_options"]["host"] == "127.0.0.1"
    assert options('scheduler_options.host = "login"')["scheduler_options"]["host"] == "login"
    assert "host" not in options('interface = "ib0"')["scheduler_options"]
    with dask.config.set({"jobqueue.slurm.interface": "ib0"}):
        assert "host" not in options()["scheduler_options"]
    with dask.config.set({"jobqueue.slurm.worker-extra-args": ["--lifetime", "1h"]}):
        assert options()["worker_extra_args"][-2:] == ["--lifetime", "1h"]


@pytest.mark.long
def test_the_kubernetes_example_makes_the_pods_it_describes():
    operator = pytest.importorskip("dask_kubernetes.operator")
    cls, options = prepared("kubernetes")
    assert cls is operator.KubeCluster
    del options["namespace"]  # says where the spec is sent
    spec = operator.make_cluster_spec(**options)["spec"]
    (container,) = spec["worker"]["spec"]["containers"]
    assert (spec["worker"]["replicas"], spec["idleTimeout"]) == (8, 600)
    assert container["args"][:4] == ["dask", "worker", "--nthreads", "2"]
    assert container["resources"]["limits"] == {"cpu": "2", "memory": "8Gi"}


@pytest.mark.long
def test_the_gateway_example_fits_the_constructor():
    pytest.importorskip("dask_gateway")
    cls, options = prepared("gateway")
    assert set(inspect.signature(cls).bind(**options).arguments) == {"address", "auth"}


def test_a_gateway_cluster_is_scaled_after_it_starts(file, monkeypatch):
    class StandIn(distributed.LocalCluster):
        def __init__(self):
            threads = managers.Config("", "local", options={"processes": False})
            super().__init__(n_workers=0, **managers._local_options(threads))

    manager = replace(managers.MANAGERS["gateway"], classes=("distributed:StandIn",))
    monkeypatch.setattr(distributed, "StandIn", StandIn, raising=False)
    monkeypatch.setitem(managers.MANAGERS, "gateway", manager)
    with connect(file('kind = "gateway"\nworkers = 2\nmin_workers = 2')) as client:
        assert len(client.nthreads()) == 2


@pytest.mark.long
def test_the_coiled_example_fits_the_constructor(monkeypatch):
    # The signature is read from the source, so that none of Coiled's code runs.
    if not (installed := find_spec("coiled")):
        pytest.skip("coiled is not installed")
    node = ast.parse((Path(installed.origin).parent / "v2/cluster.py").read_text())
    for name in ("Cluster", "__init__"):
        node = next(child for child in node.body if getattr(child, "name", "") == name)
    names = [argument.arg for argument in node.args.kwonlyargs]

    class Cluster:
        def __init__(self): ...

        __init__.__signature__ = inspect.Signature(
            [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
        )

    stand_in = types.ModuleType("coiled")
    stand_in.__spec__, stand_in.Cluster = ModuleSpec("coiled", None), Cluster
    monkeypatch.setitem(sys.modules, "coiled", stand_in)
    _, options = prepared("coiled")
    assert options.keys() <= set(names)
    assert (options["n_workers"], options["wait_for_workers"]) == (8, False)
