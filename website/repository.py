"""Makes the README the site's first page, and brings in the files that pages link to.

Links are written for a reader of the repository, so some lead out of docs/. A link to nothing is
left as it is, for MkDocs to refuse.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

HOME = "index.md"
CODE_OR_LINK = re.compile(r"(?ms)^ *```.*?^ *```|`[^`\n]*`|(?<=\]\()(?P<target>[^()#:\s]+)(?=[#)])")
SHOWN_BY_BROWSERS = ".ipynb", ".png", ".svg", ".html"  # or opened with a program of their own


def on_files(files: Files, config: MkDocsConfig) -> Files:
    docs = Path(config.docs_dir)
    readme = docs.parent / "README.md"
    files.append(File.generated(config, HOME, content=readme.read_text("utf-8")))

    def add(path: Path) -> str:
        name = _place(path, docs)
        if name not in files.src_uris:
            content = _listing(path, name, add) if path.is_dir() else path.read_bytes()
            files.append(
                File.generated(config, name, content=content, inclusion=InclusionLevel.NOT_IN_NAV)
            )
        return name

    for file in files.documentation_pages():
        _relinked(file.content_string, _source(file, docs), docs, add)
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, **_: object) -> str:
    docs, folder = Path(config.docs_dir), Path(page.file.src_uri).parent

    def relative(path: Path) -> str:
        return Path(os.path.relpath(_place(path, docs), folder)).as_posix()

    return _relinked(markdown, _source(page.file, docs), docs, relative)


def _source(file: File, docs: Path) -> Path:
    return docs.parent / "README.md" if file.src_uri == HOME else docs / file.src_uri


def _relinked(markdown: str, source: Path, docs: Path, link: Callable[[Path], str]) -> str:
    """A page, with link(path) in the place of each link to something in the repository."""

    def replaced(found: re.Match[str]) -> str:
        if not found["target"]:
            return found[0]
        path = Path(os.path.normpath(source.parent / found["target"]))
        return link(path) if path.exists() and path.is_relative_to(docs.parent) else found[0]

    return CODE_OR_LINK.sub(replaced, markdown)


def _place(path: Path, docs: Path) -> str:
    """Where the site has a file or a folder of the repository."""
    if path == docs.parent / "README.md":
        return HOME
    if path.is_file() and path.is_relative_to(docs):
        return path.relative_to(docs).as_posix()
    ending = ".md" if path.is_dir() else "" if path.suffix in SHOWN_BY_BROWSERS else ".txt"
    # MkDocs leaves out whatever starts with a dot.
    parts = (part.lstrip(".") for part in path.relative_to(docs.parent).parts)
    return "/".join(["repository", *parts]) + ending


def _listing(folder: Path, name: str, add: Callable[[Path], str]) -> str:
    up = "../" * name.count("/")
    held = sorted(path for path in folder.iterdir() if path.is_file())
    return f"# {folder.name}/\n\n" + "".join(f"- [`{p.name}`]({up}{add(p)})\n" for p in held)
