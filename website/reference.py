"""Adds the reference: a page for each part of the public names, and one for the commands."""

import click
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import xlift
from xlift.cli import main

WITH_OWN_PAGE = {"Extremes": "The accessor", "Model": "The model", "plot": "Plots"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    others = [name for name in xlift.__all__ if name not in (*WITH_OWN_PAGE, "__version__")]
    pages = {name.lower(): _page(title, [name]) for name, title in WITH_OWN_PAGE.items()}
    pages |= {"functions": _page("Functions and errors", others), "commands": _commands()}
    for name, content in pages.items():
        files.append(File.generated(config, f"reference/{name}.md", content=content))
    return files


def _page(title: str, names: list[str]) -> str:
    return "\n\n".join([f"# {title}", *(f"::: xlift.{name}" for name in names)])


def _commands() -> str:
    parts, top = ["# Commands"], click.Context(main, info_name="xlift", terminal_width=90)
    for name, command in main.commands.items():
        usage = command.get_help(click.Context(command, top, name))
        parts += [f"## xlift {name}", f"```text\n{usage}\n```"]
    return "\n\n".join(parts)
