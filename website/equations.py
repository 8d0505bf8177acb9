"""Turns equations, written as GitHub takes them, into MathML, which needs no script."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.equations")

FENCED = re.compile(r"(?ms)^```math\n(.*?)\n```$")
QUOTED = re.compile(r"\$`([^`\n]+)`\$")
MARKED = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
CODE = re.compile(r"(?s)<code.*?</code>")
UNKNOWN = re.compile(r"<m[io]>(\\[A-Za-z]+|&)</m[io]>")
STYLE = "equations.css"
CSS = """
math { font-size: 1.1em; }
div.arithmatex { margin: 1em 0; padding: 0.2em 0; overflow: auto hidden; }
mtd[columnalign="left"] { text-align: left; text-align: -webkit-left; }
mtd[columnalign="right"] { text-align: right; text-align: -webkit-right; }
"""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, STYLE, content=CSS))
    config.extra_css.append(STYLE)
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """GitHub's other two spellings, as the usual ones."""
    return QUOTED.sub(r"$\1$", FENCED.sub(r"\n$$\n\1\n$$\n", markdown))


def on_page_content(content: str, page: Page, **_: object) -> str:
    def drawn(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2]).strip()
        # The converter knows `aligned` by the name that it has outside an equation.
        latex = latex.replace("{aligned}", "{align*}")
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        for command in UNKNOWN.findall(mathml):
            log.warning(
                "%s: an equation has %s, which cannot be drawn.", page.file.src_uri, command
            )
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    content = MARKED.sub(drawn, content)
    if "$$" in CODE.sub("", content) or re.search(r'\$<span class="arithmatex">', content):
        log.warning("%s: an equation in $$ needs a blank line before and after.", page.file.src_uri)
    return content
