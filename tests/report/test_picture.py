"""The demo knows its own picture, and that of the first release, from any other."""

from xlift import plot, write_report
from xlift.io.output import Output
from xlift.report import gallery
from xlift.report.picture import is_picture, write_picture


def test_only_the_demos_own_picture_is_replaceable(run, tmp_path, monkeypatch):
    output = Output(tmp_path / "demo.png")
    figure = plot.fields(run["events"], run["lifted"], run["scenarios"])
    figure.savefig(output.place)  # as the first release did
    assert not is_picture(output)

    drawings = gallery._drawings
    monkeypatch.setattr(gallery, "_drawings", lambda facts: {"fields": drawings(facts)["fields"]})
    write_report(run, tmp_path / "demo.html")
    assert is_picture(output)
    plot.fields(run["events"], n=1).savefig(output.place)
    assert not is_picture(output)

    (tmp_path / "demo.html").unlink()
    monkeypatch.setattr(plot, "fields", lambda *_, **__: type(figure)((1, 1)))
    write_picture(run, Output(output.place, overwrite=True))
    assert is_picture(output)
