"""The `xlift` command. Each subcommand imports its work when it runs, so that help is instant."""

from pathlib import Path
from typing import Any

import click

from xlift.cli.options import read_config, setting_options
from xlift.cli.terminal import console, gc_paused, handle_errors, show_result
from xlift.errors import XliftError, log
from xlift.settings import groups, make
from xlift.version import __version__

CLUSTER_HELP = "'local', a scheduler's address, or a file like those in cluster_configs/."


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with handle_errors():
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="xlift")
def main() -> None:
    """Simulate extreme weather that has not been observed yet, from a daily gridded record."""


@main.command()
@click.option("-o", "--output", default="demo.zarr", show_default=True, help="The store to write.")
@click.option("--cluster", default="local", show_default=True, help=CLUSTER_HELP)
@click.option("--resolution", default=8.0, show_default=True, help="The side of a cell, in km.")
@click.option("--overwrite", is_flag=True, help="Replace another run, picture or page.")
@setting_options(
    ["return_period", "n_realizations", "seed", "validate"], return_period="100", seed="1"
)
def demo(output: str, cluster: str, resolution: float, overwrite: bool, **given: Any) -> None:
    """Simulate heatwaves on a synthetic record, with no download.

    A picture and a report are saved beside the store.
    """
    with gc_paused():
        from xlift.datasets.demo import SYNTHETIC, demo_data
        from xlift.io.output import Output
        from xlift.io.store.store import open_store
        from xlift.pipeline import threads
        from xlift.pipeline.progress import Progress
        from xlift.pipeline.running import run_checked
        from xlift.pipeline.summary import summary
        from xlift.report.page import is_report, write_report
        from xlift.report.picture import is_picture, write_picture

    settings = make(given | {"variable": "tmax"})
    stem = output.rstrip("/").removesuffix(".zarr")
    picture = Output(f"{stem}.png", overwrite, is_ours=is_picture)
    page = Output(f"{stem}.html", overwrite, is_ours=is_report)
    picture.check()
    page.check()
    log.info(SYNTHETIC)
    progress = Progress(console())
    with progress.stage("Inventing a record"):
        record = demo_data(resolution=resolution)
    with threads.declared(cluster):
        run_checked(record, output, settings, cluster, overwrite, None, progress)
    with progress.stage("Drawing"):
        stored = open_store(output)
        write_picture(stored, picture)
        write_report(stored, page.place, overwrite=overwrite)
    show_result(summary(output, brief=True))
    show_result(f"picture    {picture}\nreport     {page}")


@main.command()
@click.argument("input", nargs=-1)
@click.option("-o", "--output", help="The Zarr store to write: a path or a URL.")
@click.option("--config", type=Path, help="A TOML file of settings. Flags override it.")
@click.option("--cluster", help=f"{CLUSTER_HELP} By default, this machine's threads.")
@click.option(
    "--overwrite", is_flag=True, help="Replace a store that holds another run, or a finished one."
)
@setting_options(groups.EVERYTHING)
def run(config: Path | None, overwrite: bool, **flags: Any) -> None:
    """Make scenarios from the files INPUT, and keep them in a store.

    Repeat the command to carry on after an interruption, or with a larger --n-realizations to add
    scenarios.
    """
    given = read_config(config, flags)
    source, output, cluster = (given.pop(name, None) for name in ("input", "output", "cluster"))
    settings = make(given)
    if not source or not output:
        raise XliftError("Give the input and the output: xlift run INPUT... -o OUT.zarr.")

    with gc_paused():
        from xlift.pipeline import threads
        from xlift.pipeline.progress import Progress
        from xlift.pipeline.running import run_checked
        from xlift.pipeline.summary import summary

    with threads.declared(cluster):
        run_checked(source, output, settings, cluster, overwrite, None, Progress(console()))
    show_result(summary(output, brief=True))


@main.command()
@click.argument("input", nargs=-1, required=True)
@click.option("-o", "--output", help="A NetCDF file for the full results.")
@click.option("--cluster", help=CLUSTER_HELP)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@setting_options((*groups.INPUT, *groups.TAKEN["Validate"]))
def validate(
    input: tuple[str, ...], output: str | None, cluster: str | None, overwrite: bool, **flags: Any
) -> None:
    """Test the model on the record in the files INPUT.

    Given a store instead, test that run, and add the results to it for its report.
    """
    given = read_config(None, flags)
    make(given)

    with gc_paused():
        from xlift.io.output import Output
        from xlift.pipeline import threads
        from xlift.pipeline.progress import Progress
        from xlift.pipeline.validating import validate_input

    target = Output(output, overwrite) if output else None
    with threads.declared(cluster):
        show_result(validate_input(list(input), target, given, cluster, Progress(console())))


@main.command()
@click.argument("store")
@click.option("-o", "--output", default="report.html", show_default=True, help="The page to write.")
@click.option("--overwrite", is_flag=True, help="Replace a file that is not an xlift report.")
def report(store: str, output: str, overwrite: bool) -> None:
    """Write a store's report, as one self-contained page."""
    with gc_paused():
        from xlift.io.sources import safe_name
        from xlift.report.page import write_report

    write_report(store, output, overwrite=overwrite)
    show_result(f"report     {safe_name(output)}")


@main.command()
@click.argument("store")
def info(store: str) -> None:
    """Say what a store holds, and whether its run is complete.

    The exit status is 1 if it is not.
    """
    with gc_paused():
        from xlift.io.store.store import Store
        from xlift.pipeline.summary import summary

    show_result(summary(store))
    if not Store.at(store).require_state()["complete"]:
        raise SystemExit(1)


@main.command()
@click.argument("store")
@click.option("-o", "--output", required=True, help="The file to write.")
@click.option(
    "--format",
    type=click.Choice(["netcdf", "climada", "csv", "oasis"]),
    default="netcdf",
    show_default=True,
    help="CF NetCDF in the input's layout, an event set for CLIMADA's raster reader, a table "
    "with a row for each scenario or event, or a folder with a catalogue's files for Oasis.",
)
@click.option(
    "--group",
    type=click.Choice(["scenarios", "lifted", "events", "years"]),
    default="scenarios",
    show_default=True,
    help="Which fields to write.",
)
@click.option(
    "--intensity-bins", help="For Oasis, the edges of the bins, such as 20,30,50,100,500."
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def export(store: str, output: str, **options: Any) -> None:
    """Write a store's fields as a file for an impact model, or list them in a table."""
    with gc_paused():
        from xlift.io.export.writing import export
        from xlift.pipeline import threads

    with threads.declared(None):
        show_result(export(store, output, **options))
