"""The manual builds as a site, and a fault in a page stops that."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[1]
GOOD = r"""# A new task

See the [start](../../README.md#what-it-is), the [licence](../../LICENSE) and the
[examples](../../examples/). The score is $u_i = -\frac{1}{T}$, in `$HOME`, and

$$
\begin{aligned} a &< b \\ c &= \mathrm{e}^{\xi} \end{aligned}
$$
"""


@pytest.fixture
def build(tmp_path):
    """Builds a repository whose manual is one page."""
    pytest.importorskip("mkdocs")
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    shutil.copytree(ROOT / "website", tmp_path / "website")

    def built(page):
        readme = "# xlift\n\n## What it is\n\nA [task](docs/tasks/new.md).\n"
        held = {
            "README.md": readme,
            "LICENSE": "MIT",
            "examples/a.toml": "",
            "docs/tasks/new.md": page,
        }
        for name, text in held.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text, "utf-8")
        command = [sys.executable, "-m", "mkdocs", "build"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    return built


def test_a_new_page_is_listed_searched_and_linked_and_has_its_equations(build, tmp_path):
    done, site = build(GOOD), tmp_path / "site"
    assert done.returncode == 0, done.stderr
    page = (site / "tasks/new.html").read_text("utf-8")
    assert "<mfrac>" in page
    assert "<mtable" in page
    assert 'href="../index.html#what-it-is"' in page
    assert not re.search(r'<(script|link)[^>]*(src|href)="https?:', page)
    assert (site / "repository/LICENSE.txt").read_text() == "MIT"
    assert (site / "repository/examples/a.toml.txt").exists()
    assert 'href="tasks/new.html"' in (site / "index.html").read_text("utf-8")
    entries = json.loads((site / "search/search_index.json").read_text("utf-8"))["docs"]
    texts = {entry["location"]: entry["text"] for entry in entries}
    assert "tasks/new.html" in texts
    assert "tail_probability" in texts["reference/extremes.html#xlift.Extremes.fit"]
    assert "annual maxima" in texts["reference/plot.html#xlift.plot.annual_maxima"]


def test_broken_links_and_equations_stop_the_build(build):
    faults = "[a](gone.md) [b](../../README.md#nowhere) [c](../../gone.toml) $\\nonsense x$"
    done = build(f"# Faults\n\n{faults}\n")
    assert done.returncode == 1
    for fault in "gone.md", "#nowhere", "gone.toml", "\\nonsense":
        assert re.search(f"WARNING.*{re.escape(fault)}", done.stderr)
