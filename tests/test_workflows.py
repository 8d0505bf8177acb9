"""The files in workflows/, run as their users run them."""

import datetime
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xlift
from tests.s3 import ACCESS_KEY, SECRET_KEY

WORKFLOWS = Path(__file__).parents[1] / "workflows"
SCHEDULED = WORKFLOWS / "scheduled_run.ipynb"


@pytest.fixture(scope="module")
def paper():
    return runpy.run_path(str(WORKFLOWS / "paper_experiments.py"))


def test_both_simulators_give_the_exponential_correlation(paper):
    embedded = np.array([paper["gaussian_field"](5, 0.2, seed).values for seed in range(1000)])
    [factored] = paper["gaussian_samples"](5, 0.2, (1, 1000), seed=0)
    distance = np.hypot(*np.indices((5, 5))).ravel() / 4
    for fields in embedded.reshape(1000, -1), factored:
        np.testing.assert_allclose(np.cov(fields.T)[0], np.exp(-distance / 0.2), atol=0.1)


@pytest.mark.parametrize(("law", "shape"), [(stats.uniform(), -1), (stats.pareto(2.5), 0.4)])
def test_the_textbook_estimator_finds_a_known_shape(paper, law, shape):
    values = law.ppf((np.arange(100_000) + 0.5) / 100_000)
    assert paper["dekkers_shape"](values, 0.01) == pytest.approx(shape, abs=0.01)


@pytest.mark.long
def test_the_quick_experiments_draw_their_figures_and_agree_with_theory(
    paper, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(sys, "argv", ["paper_experiments.py", "--quick", "-o", str(tmp_path)])
    paper["main"]()
    assert len(list(tmp_path.glob("paper_*.png"))) == 4
    tails, lifting, _, maxima = capsys.readouterr().out.strip().split("\n\n")

    def numbers(table, label):
        return np.array([row.split() for row in re.findall(f"{label} +([-\\d].*)", table)], float)

    ours, textbook = (numbers(tails, name)[:, 0] for name in ("xlift", "Dekkers"))
    assert len(ours) == 6
    np.testing.assert_allclose(ours, textbook, atol=0.06)
    assert numbers(lifting, r"\n(?:0.5|2.0)").max() < 1e-9
    # The largest of n independent exponentials has mean log n + Euler's constant.
    [[maximum, error, _, spacing, spacing_error, _]] = numbers(maxima, "naive")
    assert maximum == pytest.approx(np.log(100 * 10**2) + np.euler_gamma, abs=3 * error)
    assert spacing == pytest.approx(1, abs=3 * spacing_error)
    assert numbers(maxima, "Student")[0, 0] < maximum - 3 * error


@pytest.fixture
def jupyter(tmp_path, monkeypatch):
    """An empty working directory, and none of the user's own kernels or profiles."""
    pytest.importorskip("papermill")
    monkeypatch.chdir(tmp_path)
    for name in "IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR":
        monkeypatch.setenv(name, str(tmp_path / ".jupyter"))


@pytest.fixture
def record(tmp_path):
    path = tmp_path / "record.nc"
    xlift.demo_data(n_years=3, resolution=120).to_netcdf(path)
    return path


@pytest.fixture
def cronjob():
    yaml = pytest.importorskip("yaml")
    return yaml.safe_load((WORKFLOWS / "scheduled_run.cronjob.yaml").read_text())


def execute(*command, **options):
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600, **options
    )


def papermill(*arguments):
    return execute(sys.executable, "-m", "papermill", *map(str, arguments))


def cron(folder, source, typed="return_period"):
    """Run the crontab's command as cron would: in sh, with a bare environment, up to a bare %."""
    line = (WORKFLOWS / "scheduled_run.crontab").read_text().splitlines()[-1]
    line = line.replace("return_period", typed)
    command = re.split(r"(?<!\\)%", line.split(maxsplit=5)[5])[0].replace(r"\%", "%")
    (folder / ".venv").symlink_to(sys.prefix)
    (folder / "workflows").symlink_to(WORKFLOWS)
    (folder / "runs").mkdir()
    paths = {"HOME": folder, "XLIFT": folder, "SOURCE": source, "RUNS": folder / "runs"}
    return execute("/bin/sh", "-c", command, env={"PATH": os.defpath} | paths)


@pytest.mark.long
def test_cron_leaves_a_dated_store_a_report_and_a_plain_log(jupyter, record, tmp_path):
    started = datetime.date.today()
    done = cron(tmp_path, record)
    [log] = (tmp_path / "runs").glob("*.log")
    lines = log.read_bytes().decode()
    assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), lines
    assert log.stem in (str(started), str(datetime.date.today()))

    scenarios = xlift.open_store(log.with_suffix(".zarr"))["scenarios"]
    np.testing.assert_allclose(scenarios["return_period"], np.full(100, 100))
    assert "<img" in log.with_suffix(".html").read_text()
    assert re.search(r"\d\d:\d\d:\d\d\S* INFO Fitting the margins: done", lines)
    assert re.search(r"WARNING A return period of 100 years", lines)
    assert not set(lines) & set("\r\x1b━█")


def test_an_unknown_parameter_stops_the_run_and_cron_is_told(jupyter, record, tmp_path):
    done = cron(tmp_path, record, typed="return_perod")
    [log] = (tmp_path / "runs").glob("*.log")
    assert done.returncode == 1
    assert str(log) in done.stdout
    assert "XliftError: Unknown parameter: return_perod." in log.read_text()
    assert "\x1b" not in log.read_text()
    assert not log.with_suffix(".zarr").exists()


@pytest.mark.long
def test_the_cronjobs_command_resumes_from_a_bucket_and_keeps_no_credentials(
    jupyter, record, s3, cronjob
):
    import fsspec

    source, store = f"{s3}/record.nc", "runs/2030-01-31.zarr"
    fsspec.filesystem("s3").put_file(record, source)
    settings = {"variable": "tmax", "return_period": 100, "months": "6-9", "seed": 1}
    begun = xlift.run(source, store, n_realizations=2, **settings)["scenarios"]["tmax"].load()

    [container] = cronjob["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    changes = f"{{source: '{source}', output: runs, date: 2030-01-31, n_realizations: 4}}"
    done = papermill(SCHEDULED, "out.ipynb", *container["args"][2:], "-y", changes)
    assert done.returncode == 0, done.stderr

    scenarios = xlift.open_store(store)["scenarios"]["tmax"]
    assert len(scenarios) == 4
    xr.testing.assert_equal(scenarios[:2], begun)
    assert "INFO Simulating" in done.stdout
    assert "Fitting the margins" not in done.stdout
    kept = (Path(name).read_text() for name in ("out.ipynb", "runs/2030-01-31.html"))
    for text in done.stdout, done.stderr, *kept:
        assert ACCESS_KEY not in text
        assert SECRET_KEY not in text


@pytest.mark.long
def test_the_cronjob_has_only_fields_that_kubernetes_knows(cronjob):
    client = pytest.importorskip("kubernetes.client")
    # The model checks types and required fields, and drops what it does not know.
    model = client.V1CronJob.from_dict(cronjob)
    assert client.ApiClient().sanitize_for_serialization(model) == cronjob


def test_the_cronjob_is_limited_to_the_cores_and_memory_that_it_asks_for(cronjob):
    [container] = cronjob["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    resources = container["resources"]
    assert resources["limits"] == resources["requests"] == {"cpu": "2", "memory": "4Gi"}


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(WORKFLOWS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_kept_without_outputs(path):
    nbformat = pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.long
def test_the_tutorial_runs_and_shows_every_picture(jupyter):
    import nbformat

    done = papermill(WORKFLOWS / "tutorial.ipynb", "out.ipynb")
    assert done.returncode == 0, done.stderr
    cells = nbformat.read("out.ipynb", as_version=4).cells
    drawing = [cell for cell in cells if cell.cell_type == "code" and "xlift.plot." in cell.source]
    assert drawing
    assert all("image/png" in cell.outputs[-1].data for cell in drawing)
    assert "<img" in Path("tutorial.html").read_text()


@pytest.mark.long
def test_the_attribution_notebook_finds_the_warming_that_it_was_given(jupyter):
    import nbformat

    small = "{n_years: 30, warming: 0.1, n_bootstrap: 20}"
    done = papermill(WORKFLOWS / "how_rare.ipynb", "out.ipynb", "-y", small)
    assert done.returncode == 0, done.stderr
    cells = {cell.id: cell for cell in nbformat.read("out.ipynb", as_version=4).cells}
    assert "image/png" in cells["curve"].outputs[-1].data
    printed = "".join(output.get("text", "") for output in cells["ratio"].outputs)
    first, last = map(int, re.findall(r"Return period in (\d+)", printed))
    [bounds] = re.findall(r"Change in intensity.*: (\S+) to (\S+)\)", printed)
    assert float(bounds[0]) < 0.1 * (last - first) < float(bounds[1])
