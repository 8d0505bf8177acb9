"""The page says what the store holds, for every kind of store, and is written with care."""

import base64
import io
import json
import shlex
import shutil
from pathlib import Path

import dask.array
import fsspec
import matplotlib.style
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.image import imread

import xlift
from tests.report.helpers import MARKUP, Page
from tests.s3 import SECRET_KEY
from xlift import XliftError, cli
from xlift.report import facts, gallery, page, style
from xlift.report.page import write_report
from xlift.settings import TABLE

NAME = "t$_$<b>"


@pytest.fixture(scope="module")
def source(store):
    """The page, with a blank in the place of each picture."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gallery, "_render", lambda *_: gallery.Picture(b"", (1, 1), 1))
        write_report(store, store.parent / "report.html")
    return (store.parent / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def report(unpainted, tmp_path):
    """Runs and reports."""

    def make(data, **settings):
        xlift.run(data, tmp_path / "run.zarr", seed=1, **settings)
        write_report(tmp_path / "run.zarr", tmp_path / "run.html")
        return Page((tmp_path / "run.html").read_text(encoding="utf-8"))

    return make


def pictures_in(read):
    return [figure["id"] for figure in read.all("figure")]


def test_it_opens_with_the_question_the_answer_and_the_trust(source, run, record):
    read = Page(source)
    sections = [section["id"] for section in read.all("section")]
    assert sections[:5] == ["verdict", "asked", "outcome", "years", "trust"]
    assert sections[5:] == ["pictures", "warnings", "settings"]
    scenarios, land = run["scenarios"][NAME], int(record["tmax"][0].count())
    for words in (
        "12 scenarios with a return period of 100 years, and 25 synthetic years, from a record",
        "Climate: that of the record, 2010 to 2014, with no trend.",
        "The period belongs to the whole map",
        "The input is synthetic.",
        "It was read from it's $HOME.nc.",
        f"{land} cells by 610 days, from 1 Jun 2010 to 30 Sep 2014, June to September only.",
        "in a given year is about 1% at most",
        f"the scenarios average {float(scenarios.mean()):.3g} °C",
        f"in any of them is {float(scenarios.max()):.3g} °C",
        f"in the record is {float(record['tmax'].max()):.3g} °C",
        "100 years is 20 times that",
        *run.attrs["warnings"],
        *run.attrs["notes"],
        *TABLE,
    ):
        assert words in read.text


def test_each_check_has_its_question_and_its_verdict(source, run):
    read = Page(source)
    verdicts = list(facts.findings(run["validation"].to_dataset()))
    marks = [item["class"] for item in read.all("li") if "class" in item]
    assert marks == ["doubt" if verdict.doubt else verdict.outcome for verdict in verdicts]
    assert all(f"? {verdict.test}: {verdict.finding}" in read.text for verdict in verdicts)
    assert "Not checked" not in read.text


@pytest.mark.long
def test_it_is_self_contained_and_every_picture_is_explained(store, tmp_path):
    write_report(store, tmp_path / "report.html")
    read = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(read.all("img")) == len(read.all("figcaption")) == 14
    assert len({image["src"] for image in read.all("img")}) == 14
    for image, narrow in zip(read.all("img"), read.all("source"), strict=True):
        for address in image["src"], narrow["srcset"]:
            kind, content = address.split(",")
            assert kind == "data:image/png;base64"
            assert imread(io.BytesIO(base64.b64decode(content))).std() > 0.05
        assert int(narrow["width"]) <= 420  # so that a phone hardly shrinks its letters
        assert len(image["alt"]) > 30
    places = {attrs.get("id") for _, attrs in read.tags}
    assert all(link["href"][0] == "#" and link["href"][1:] in places for link in read.all("a"))
    assert not read.all("link")


def test_names_from_the_file_stay_text(source):
    read = Page(source)
    assert f"{NAME}, {MARKUP}, in °C." in read.text
    assert not read.all("script")
    assert not read.all("b")
    assert NAME in read.all("img")[0]["alt"]


def test_a_remark_s_code_is_set_apart_and_its_words_stay_text(run, quick):
    found = facts.Facts.of(run)
    found.state["warnings"] = [f"{MARKUP} [long-period]", "From before there were codes."]
    written = page.render(found, "run.zarr")
    assert f"{MARKUP} [long-period]" in Page(written).text
    assert '<code class="code">[long-period]</code>' in written
    assert "<li>From before there were codes.</li>" in written
    assert not Page(written).all("script")


def test_its_command_finds_the_same_run_in_the_store(source, store):
    before = (store / "zarr.json").stat().st_mtime_ns
    words = shlex.split(Page(source).command.replace("\\\n", ""))
    assert CliRunner().invoke(cli.main, words[1:]).exit_code == 0
    assert (store / "zarr.json").stat().st_mtime_ns == before


def test_cold_episodes_at_stations_in_a_range(report):
    rng = np.random.default_rng(0)
    coords = {"lon": ("at", [1.0, 2.7, 7.1]), "lat": ("at", [44.0, 49.3, 45.1]), "at": list("abc")}
    time = xr.date_range("2001", periods=1080, calendar="360_day")
    values = rng.normal(280, 3, (1080, 1)) + rng.normal(size=(1080, 3))
    data = xr.DataArray(values, coords | {"time": time}, ("time", "at"), "tmin", {"units": "K"})
    asked = {"tail": "lower", "duration": 2, "return_period": "20-inf", "n_events": 3}
    read = report(data, lifting="pareto", **asked)
    for words in (
        "Extremely low tmin 3 lifted events with a return period of at least 20 years",
        "to 30 Dec 2003.",
        "episode of 2 days",
        "these cells are scattered points",
        f"the lowest in the record is {values.min():.4g} K",
        "has not been checked",
        "Repeating the command with --validate",
        "The input was an array in memory",
    ):
        assert words in read.text
    assert "is synthetic" not in read.text
    assert "synthetic" not in read.text.partition("All settings")[0]  # where n_years is explained
    assert "those of GSHHG" in read.text
    # All stations have one median, so the anomalies would repeat the first picture.
    assert pictures_in(read) == ["fields", "periods", "episodes", "risk", "margins"]


def test_replicates_on_another_support_with_a_function(report, record):
    data = record["tmax"].drop_vars("time").rename(time="member")
    read = report(
        data,
        dim="member",
        return_period=(2000, 5000),
        risk=np.mean,
        pool="domain",
        support=xr.ones_like(data[0], bool),
        adjust=False,
        n_realizations=2,
    )
    for words in (
        "from events lifted to a return period of 2,000 to 5,000 replicates",
        "by 610 replicates.",
        "Uncorrected return periods",
        "support was an array in memory. Save it as SUPPORT.nc",
        "risk was a Python function",
    ):
        assert words in read.text
    assert "given year" not in read.text
    assert "climate of the record" not in read.text


def test_a_basin_s_report_is_about_the_basin(report, tmp_path):
    rain = xlift.demo_data(n_years=4, resolution=150, variable="pr")
    asked = {"risk": "total", "risk_scale": "physical", "duration": 2, "return_period": 40}
    read = report(rain, variable="pr", region=(3e5, 3e5, 7e5, 7e5), n_realizations=2, **asked)
    lifted = xlift.open_store(tmp_path / "run.zarr")["lifted"]
    cautious, central = float(lifted["risk"][0]), float(lifted["risk_central"][0])
    for words in (
        "a return period of 40 years over the region",
        "The period belongs to the region",
        "That is a depth",
        f"reaches {cautious:.4g} mm",
        f"as likely too high as too low, is {central:.4g} mm",
        f"Over the region and all their days, the scenarios average {cautious / 2:.3g} mm",
    ):
        assert words in read.text
    assert "whole map" not in read.text.partition("All settings")[0]
    assert "anomalies" not in pictures_in(read)


def test_a_site_s_report_says_whose_period_and_which_climate(record, tmp_path, quick):
    asked = {"site": "x=540000,y=420000", "trend": "time", "climate": 2016, "n_realizations": 1}
    run = xlift.run(record["tmax"], tmp_path / "run", return_period=10, seed=1, **asked)
    found = facts.Facts.of(run)
    text = Page(page.render(found, "run")).text.partition("All settings")[0]
    assert "Climate: that of 2016 for the scenarios." in text
    assert "The period belongs to the site" in text
    assert "whole map" not in text

    del found.groups["scenarios"]["tmax"].attrs["climate"]
    text = Page(page.render(facts.Facts(found.state, found.groups), "run")).text
    assert f"Climate: that of {run['scenarios']['tmax'].attrs['date']} for the scenarios." in text
    assert "The lifted events are in that of 2016." in text


def test_the_writer_s_style_neither_shows_nor_changes(run):
    drawings = gallery._drawings(facts.Facts.of(run))
    for name in "margins", "variograms":
        usual = gallery._render(drawings[name], 30).png
        odd = {"axes.grid": True, "font.family": "serif", "axes.linewidth": 3}
        with matplotlib.style.context(["dark_background", odd]):

            def draw(name=name):
                assert matplotlib.rcParams["text.color"] == "white"  # as another thread finds it
                return drawings[name]()

            assert gallery._render(draw, 30).png == usual


def test_a_naive_run_claims_no_return_period(report, record):
    read = report(record["tmax"][:5], method="naive", n_realizations=2)
    assert "Naive resampling of tmax 2 scenarios." in read.text
    assert "no return period applies" in read.text
    assert pictures_in(read) == ["fields", "scores", "ensemble"]
    assert "--pool" not in read.command


def test_only_the_first_of_very_many_scenarios_are_read(run, quick):
    first, read = run["scenarios"][NAME][0].values, set()

    def block(block_id):
        read.add(block_id[0])
        return np.broadcast_to(first, (500, *first.shape))

    chunks = ((500,) * 200, *((size,) for size in first.shape))
    values = dask.array.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0)))
    many = (
        run["scenarios"].to_dataset().isel(realization=np.zeros(100_000, int), x=0, y=0, drop=True)
    )
    found = facts.Facts.of(run)
    found.groups["scenarios"] = many.assign({NAME: (("realization", "y", "x"), values)})
    text = Page(page.render(found, "run.zarr")).text
    assert "100,000 scenarios with" in text
    assert "The highest value in the first 1,000" in text
    assert read == {0, 1}


def test_pictures_shrink_until_the_page_has_room(monkeypatch):
    def noise():
        figure = style.Figure((2, 2))
        figure.add_subplot().imshow(np.random.default_rng(0).random((300, 300, 3)))
        return figure

    monkeypatch.setattr(gallery, "_drawings", lambda _: {"a": noise, "b": noise})
    assert gallery.BUDGET * 4 / 3 < 4_500_000
    monkeypatch.setattr(gallery, "BUDGET", 150_000)
    made = [picture for pair in gallery.pictures(None).values() for picture in pair]
    assert 50_000 < sum(len(picture.png) for picture in made) <= 150_000


def test_an_unfinished_store_is_refused(store, tmp_path):
    state = json.loads((store / "zarr.json").read_text())
    state["attributes"]["complete"] = False
    (tmp_path / "zarr.json").write_text(json.dumps(state))
    with pytest.raises(XliftError, match="unfinished"):
        write_report(tmp_path, tmp_path / "report.html")
    assert not (tmp_path / "report.html").exists()


def test_it_replaces_reports_and_empty_files_unless_told(run, source, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "render", lambda *_: "new")
    held = {"data.nc": "data", "index.html": "mine", "earlier": source, "empty": ""}
    for name, content in held.items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    (tmp_path / "folder.html").mkdir()
    for name in "data.nc", "index.html", "folder.html":
        with pytest.raises(XliftError, match="left alone"):
            write_report(run, tmp_path / name)
    assert (tmp_path / "data.nc").read_text() == "data"
    assert (tmp_path / "index.html").read_text() == "mine"
    for name in "earlier", "empty", "new/folder/report.html", "index.html":
        write_report(run, tmp_path / name, overwrite=name == "index.html")
        assert (tmp_path / name).read_text() == "new"
    with pytest.raises(XliftError, match="cannot be written"):
        write_report(run, tmp_path / "data.nc" / "report.html")


def test_a_failed_write_leaves_the_earlier_page_whole(run, tmp_path, monkeypatch, quick):
    def half(path, content):
        path.write_text(content[:100].decode())
        raise OSError(28, "No space left on device")

    (tmp_path / "report.html").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", half)
    with pytest.raises(XliftError, match="No space left"):
        write_report(run, tmp_path / "report.html", overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "report.html": "earlier"
    }


def test_an_opened_store_gives_the_page_of_its_path(store, source, tmp_path, quick):
    write_report(xlift.open_store(store), tmp_path / "report.html")
    assert Page((tmp_path / "report.html").read_text("utf-8")).command == Page(source).command


@pytest.mark.parametrize(
    ("method", "settings", "words"),
    [
        (
            "simulate",
            {"return_period": 30, "n_realizations": 2},
            "2 scenarios with a return period of 30 years, from a record of 5 years",
        ),
        (
            "lift",
            {"return_period": 30, "n_events": 2},
            "2 lifted events with a return period of 30 years",
        ),
        ("events", {"n_events": 3, "duration": 2}, "3 observed events"),
        ("naive_resample", {"n_realizations": 1}, "Naive resampling of tmax 1 scenario."),
    ],
)
def test_a_result_in_memory_has_a_page(record, tmp_path, unpainted, method, settings, words):
    result = getattr(record.extremes, method)("tmax", **settings)
    write_report(result, tmp_path / "page.html")
    text = Page((tmp_path / "page.html").read_text("utf-8")).text
    assert words in text
    assert style.number(float(result["tmax"].max()), 3) in text
    assert "has not been checked" in text
    assert "The input is synthetic" in text
    assert "Climate: that of the record" in text
    assert "whole map" not in text  # since a result does not know whether it had a region
    assert ("Episodes, day by day" in text) == ("duration" in settings)


def test_a_store_on_s3_is_reported_there_without_its_credentials(store, s3, tmp_path, quick):
    # The validation is most of the files, and has no part in this.
    copy = shutil.copytree(store, tmp_path / "run", ignore=shutil.ignore_patterns("validation"))
    state = json.loads((copy / "zarr.json").read_text())
    state["attributes"]["groups"] = ["margins", "risk", "events", "lifted"]
    (copy / "zarr.json").write_text(json.dumps(state))
    fs = fsspec.filesystem("s3")
    fs.put(str(copy), f"{s3}/run.zarr", recursive=True)
    options = {"key": "dummy-access-key", "secret": SECRET_KEY}
    write_report(f"{s3}/run.zarr", f"{s3}/report.html", storage_options=options)
    fs.invalidate_cache()
    written = fs.cat_file(f"{s3}/report.html").decode()
    assert f"-o {s3}/run.zarr" in Page(written).command
    assert SECRET_KEY not in written
    assert len(fs.ls(s3)) == 2


def test_a_password_in_the_store_s_address_is_not_shown(run, tmp_path, quick):
    opened = run.copy()
    opened.encoding = {"source": "ftp://me:hunter2@127.0.0.1/run.zarr?token=abc123"}
    write_report(opened, tmp_path / "report.html")
    written = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "ftp://127.0.0.1/run.zarr" in written
    assert "hunter2" not in written
    assert "abc123" not in written
