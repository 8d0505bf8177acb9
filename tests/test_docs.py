import re
import shlex
from pathlib import Path

import pytest

from tests import generated
from xlift.cli import main
from xlift.cli.options import read_config
from xlift.settings import TABLE, make

ROOT = Path(__file__).parents[1]
PAGES = {
    str(p.relative_to(ROOT)): p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
@pytest.mark.long
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
    assert "xlift" in names


def test_commands_have_real_flags_and_valid_settings():
    text = "".join(block for page in PAGES for block in blocks(page, "console")).replace(
        "\\\n", " "
    )
    lines = re.findall(r"^(?:\$ )?(?:\.venv/bin/)?xlift (\w.*)", text, re.M)
    assert len(lines) > 5
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        flags = main.commands[name].make_context(name, arguments).params
        make({key: value for key, value in read_config(None, flags).items() if key in TABLE})


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")
    ):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in readme] == []


@pytest.mark.parametrize("path", generated.FILES, ids=lambda path: path.name)
def test_generated_files_are_current(path):
    assert path.read_text("utf-8") == generated.FILES[path](), "Run make generated."
