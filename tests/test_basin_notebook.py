"""The notebook from sub-basins to a loss curve, run as its users run it."""

import re

import pandas as pd
import pytest

from tests.test_workflows import WORKFLOWS, jupyter, papermill  # noqa: F401


@pytest.mark.usefixtures("jupyter")
@pytest.mark.long
def test_the_notebook_draws_its_curves_and_its_table_gives_its_annual_mean():
    import nbformat

    small = "{n_years: 4, resolution: 120, synthetic_years: 200}"
    done = papermill(WORKFLOWS / "basin_losses.ipynb", "out.ipynb", "-y", small)
    assert done.returncode == 0, done.stderr
    cells = {cell.id: cell for cell in nbformat.read("out.ipynb", as_version=4).cells}
    assert all("image/png" in cells[name].outputs[-1].data for name in ("depths", "loss"))
    printed = "".join(output.get("text", "") for output in cells["levels"].outputs)
    [mean] = re.findall(r"Annual mean loss: \D*(\S+) M€", printed)
    rows = pd.read_csv("basin.csv")
    assert set(rows["frequency"]) == {1 / 200}
    assert rows["frequency"] @ rows["loss"] == pytest.approx(float(mean), rel=0.01)
    assert (rows["loss"] > 0).all()
    assert "Upper" in cells["depth-table"].outputs[-1].data["text/plain"]
