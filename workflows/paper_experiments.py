"""Repeat the synthetic experiments of Opitz, Allard and Mariéthoz, and draw their figures.

    python workflows/paper_experiments.py -o paper

The figures go to that folder, and the tables to standard output. docs/paper.md discusses them.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure
from scipy import fft, spatial, stats

import xlift

Result = tuple[pd.DataFrame, Figure]

ALGORITHM_1 = {"pool": "domain", "estimator": "moment", "threshold": "kernel"}
LAWS = {"Gaussian": stats.norm(), "log-Gaussian": stats.lognorm(1)}
PUBLISHED_SHAPES = {
    "Gaussian": {0.1: -0.08, 0.01: -0.02, 0.002: 0.04},
    "log-Gaussian": {0.1: 0.33, 0.01: 0.34, 0.002: 0.38},
}
BULK = 0.2  # in the post-processing diagram
ZOOM = 17  # cells a side, around the maximum
FREEDOM = 3  # degrees, of the Student fields

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#C8C8C8"


def gaussian_field(side: int, scale: float, seed: int) -> xr.DataArray:
    """A standard field on the unit square, with correlation exp(-distance / scale).

    Circulant embedding is exact as long as the spectrum on the torus is positive.
    """
    axis = np.linspace(0, 1, side)
    lags = fft.fftfreq(4 * side) * 4 * side * axis[1]
    spectrum = fft.rfft2(np.exp(-np.hypot(*np.meshgrid(lags, lags)) / scale)).real
    if spectrum.min() < 0:
        raise ValueError(f"A scale of {scale} is too long to embed exactly: use gaussian_samples.")
    noise = np.random.default_rng(seed).standard_normal((4 * side, 4 * side))
    torus = fft.irfft2(np.sqrt(spectrum) * fft.rfft2(noise))
    return xr.DataArray(torus[:side, :side], {"y": axis, "x": axis}, name="value")


def gaussian_samples(
    side: int, scale: float, size: tuple[int, int], seed: int
) -> Iterator[np.ndarray]:
    """`size` samples by fields of the same law, a sample at a time. Cholesky suits small grids."""
    cells = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    factor = np.linalg.cholesky(np.exp(-spatial.distance_matrix(cells, cells) / scale))
    rng = np.random.default_rng(seed)
    for _ in range(size[0]):
        yield rng.standard_normal((size[1], len(cells))) @ factor.T


def dekkers_shape(values: np.ndarray, tail_probability: float) -> float:
    """The moment estimator as Dekkers, Einmahl and de Haan define it, with logarithms from 0."""
    largest = np.sort(values, axis=None)[-round(tail_probability * values.size) - 1 :]
    logs = np.log(largest[1:] / largest[0])
    first, second = logs.mean(), np.mean(logs**2)
    return first + 1 - 0.5 / (1 - first**2 / second)


def tail_fits(side: int, n_seeds: int) -> Result:
    """Section 2: Algorithm 1 on one Gaussian field, and on its exponential."""
    figure = Figure((10, 6.5), layout="constrained")
    panels = iter(figure.subplots(3, 4).reshape(3, 2, 2).swapaxes(0, 1).reshape(6, 2))
    rows = []
    for seed in range(n_seeds):
        gaussian = gaussian_field(side, 0.03, seed)
        for law, field in zip(LAWS, (gaussian, np.exp(gaussian)), strict=True):
            for probability, published in PUBLISHED_SHAPES[law].items():
                margins = field.extremes.fit(tail_probability=probability, **ALGORITHM_1)
                shapes = {
                    "xlift": float(margins["shape"][0, 0]),
                    "Dekkers": dekkers_shape(field.values, probability),
                }
                rows += [(law, probability, published, *one, seed) for one in shapes.items()]
                if seed == 0:
                    _draw_fit(next(panels), field, margins, law, probability)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)

    keys = ["law", "tail_probability", "published", "estimator"]
    shapes = pd.DataFrame(rows, columns=[*keys, "shape", "seed"]).pivot_table(
        "shape", keys, "seed", sort=False
    )
    gaps = shapes.sub(shapes.index.get_level_values("published"), axis="index")
    # The six published shapes come from one field, so they are also judged together.
    nearest = gaps.xs("Dekkers", level="estimator").abs().max().idxmin()
    table = shapes.agg(["mean", "std", "min", "max"], axis="columns")
    return table.assign(
        seeds_as_high=(gaps >= 0).sum(axis="columns"), nearest_field=shapes[nearest]
    ), figure


def _draw_fit(
    panels: np.ndarray, field: xr.DataArray, margins: xr.Dataset, law: str, probability: float
) -> None:
    # The fitted density is the slope of the scores, taken on a field of rising values.
    spaced = np.linspace if law == "Gaussian" else np.geomspace
    low, high = float(field.min()), LAWS[law].isf(2e-6)
    values = spaced(low, high, field.size)
    scores = field.copy(data=values.reshape(field.shape)).extremes.standardize(margins=margins)
    density = np.gradient(scores.values.ravel(), values)
    threshold, shape = (float(margins[name][0, 0]) for name in ("threshold", "shape"))

    for panel, start in zip(panels, (low, LAWS[law].isf(3 * probability)), strict=True):
        counts, edges = np.histogram(field, spaced(start, high, 40))
        panel.stairs(counts / np.diff(edges) / field.size, edges, fill=True, color=GREY)
        bulk, tail = (values >= start) & (values <= threshold), values > threshold
        panel.plot(values[bulk], density[bulk], color=BLUE, label="kernel bulk")
        panel.plot(values[tail], density[tail], color=ORANGE, label="Pareto tail")
        shown = values[bulk | tail]
        panel.plot(shown, LAWS[law].pdf(shown), ":", color=GREEN, label="true density")
        panel.axvline(threshold, color="black", linewidth=0.8, label="threshold")
        panel.set_ylim(bottom=0)
        if law == "log-Gaussian":
            panel.set_xscale("log")
            panel.xaxis.set_major_locator(
                ticker.LogLocator(subs=[1] if start == low else [1, 2, 5])
            )
            panel.xaxis.set(major_formatter="{x:g}", minor_locator=ticker.NullLocator())
    panels[0].set(title=f"{law}, p = {probability}", ylabel="density")
    panels[1].set(title=f"its tail: shape {shape:z.2f}")


def post_processing(n_cells: int) -> Result:
    """Section 4.4: Algorithm 4 on an event whose scores are uniform, for s = 1/2 and s = 2."""
    noise = np.random.default_rng(0).standard_normal((100, n_cells))
    sample = xr.DataArray(noise, dims=("replicate", "cell"), name="value")
    # One cell decides the risk, so that the others are no more extreme than on any other day.
    settings = {
        "dim": "replicate",
        "margins": sample.extremes.fit(dim="replicate", pool="domain"),
        "region": xr.DataArray(np.arange(n_cells) == 0, dims="cell"),
        "n_events": 1,
        "lifting": "pareto",
    }
    event = sample.extremes.events(**settings).squeeze()
    before = event["uniform"].values

    figure = Figure((8, 6), layout="constrained")
    rows = {}
    for factor, (left, right) in zip((0.5, 2), figure.subplots(2, 2), strict=True):
        period = float(event["return_period"]) / factor
        # The diagram is of scores, so the warnings about fitted tails do not bear on it.
        with warnings.catch_warnings(action="ignore", category=xlift.XliftWarning):
            lifted = sample.extremes.lift(return_period=period, bulk_probability=BULK, **settings)
        after = lifted["uniform"].values.ravel()
        stretch = (1 - factor * BULK) / (1 - BULK)
        printed = np.where(before > -BULK, factor * before, -1 + stretch * (1 + before))
        rows[factor] = {"largest_gap_to_algorithm_4": np.abs(after - printed).max()}

        # The scores were uniform, so their density is now the inverse of the map's slope.
        order = np.argsort(before)
        density = np.diff(before[order]) / np.diff(after[order])
        left.stairs([1], [-1, 0], fill=True, color=GREY, label="observed")
        left.stairs(density, after[order], color=BLUE, linewidth=1.5, label="lifted")
        left.axvline(-BULK, color=ORANGE, label="marginal threshold")
        left.set(xlabel="score", ylabel="density", ylim=(0, 2.2), title=f"s = {factor}")
        right.plot([-1, 0], [-1, 0], color=GREY)
        right.plot(before[order], after[order], color=BLUE)
        right.axvline(-BULK, color=ORANGE)
        right.set(xlabel="observed score", ylabel="lifted score", title=f"s = {factor}")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("s"), figure


def naive_field(side: int, n_seeds: int) -> Result:
    """Appendix: Algorithm 2 on one field with exponential margins, in its own ranks."""
    trials = [_naive_trial(side, seed) for seed in range(n_seeds)]
    rows = [(name, field.max(), _drop(field)) for trial in trials for name, field in trial.items()]
    found = pd.DataFrame(rows, columns=["field", "maximum", "drop_to_neighbours"])
    # The picture is of a typical trial: the median one, by how much its maximum rises.
    trials.sort(key=lambda trial: trial["true margin"].max() - trial["original"].max())
    figure = _draw_fields(trials[n_seeds // 2]["original"], trials[n_seeds // 2]["true margin"])
    return found.groupby("field", sort=False).agg(["mean", "min", "max"]), figure


def _naive_trial(side: int, seed: int) -> dict[str, np.ndarray]:
    gaussian = gaussian_field(side, 1 / 8, seed)
    field = gaussian.copy(data=-stats.norm.logsf(gaussian))
    paper, default = (
        field.extremes.naive_resample(n_realizations=1, seed=seed, **settings).squeeze()
        for settings in (ALGORITHM_1, {})
    )
    # The appendix draws from the true margin; a user has only a fitted one.
    return {
        "original": field.values,
        "true margin": -np.log(-paper["uniform"].values),
        "Algorithm 1": paper["value"].values,
        "default fit": default["value"].values,
    }


def _peak(field: np.ndarray) -> np.ndarray:
    return np.array(np.unravel_index(field.argmax(), field.shape))


def _drop(field: np.ndarray) -> float:
    """How rugged the summit is: its height above the mean of the cells that touch it."""
    around = field[tuple(slice(max(index - 1, 0), index + 2) for index in _peak(field))]
    return (field.max() - around).sum() / (around.size - 1)


def _draw_fields(original: np.ndarray, naive: np.ndarray) -> Figure:
    figure = Figure((6.6, 5.8), layout="constrained")
    bottom, left = np.clip(_peak(original) - ZOOM // 2, 0, len(original) - ZOOM)
    style = {
        "vmin": 0,
        "vmax": max(original.max(), naive.max()),
        "cmap": "magma",
        "origin": "lower",
        "interpolation": "nearest",
    }
    fields = {"original": original, "naive resampling": naive}
    for (name, field), (whole, near) in zip(fields.items(), figure.subplots(2, 2).T, strict=True):
        image = whole.imshow(field, **style)
        whole.indicate_inset((left - 0.5, bottom - 0.5, ZOOM, ZOOM), edgecolor="white", alpha=1)
        whole.set(title=name, xticks=[], yticks=[])
        near.imshow(field[bottom : bottom + ZOOM, left : left + ZOOM], **style)
        near.set(title=f"zoom: maximum {field.max():.1f}", xticks=[], yticks=[])
    figure.colorbar(image, ax=figure.axes, label="value, on the exponential scale", aspect=40)
    return figure


def maxima_and_spacings(side: int, n_samples: int) -> Result:
    """Appendix: the two largest values of 100 dependent fields, and of their naive resampling."""
    rng, student = np.random.default_rng(1), stats.t(FREEDOM)
    rows = []
    for index, gaussian in enumerate(gaussian_samples(side, 0.2, (n_samples, 100), seed=0)):
        sample = xr.DataArray(gaussian, dims=("replicate", "cell"), name="value")
        if index == 0:
            margins = sample.extremes.fit(dim="replicate", pool="domain")
        naive = sample.extremes.naive_resample(
            dim="replicate", margins=margins, n_realizations=1, seed=index
        )
        # A Student field needs FREEDOM / S² ~ χ². The paper prints (FREEDOM / S)² ~ χ².
        scale = np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (len(gaussian), 1)))
        heavy = _two_largest(scale * gaussian)
        exponential = {
            "naive": -np.log(-_two_largest(naive["uniform"].values)),
            "Gaussian": -stats.norm.logsf(_two_largest(gaussian)),
            "Student": -student.logsf(heavy),
            "Student, scale as printed": -student.logsf(np.sqrt(FREEDOM) * heavy),
        }
        rows += [(name, top, top - second) for name, (second, top) in exponential.items()]
    groups = pd.DataFrame(rows, columns=["sample", "maximum", "spacing"]).groupby(
        "sample", sort=False
    )

    figure = Figure((8, 5), layout="constrained")
    bins = {"maximum": np.linspace(4, 20, 41), "spacing": np.linspace(0, 5, 41)}
    for (statistic, edges), panels in zip(bins.items(), figure.subplots(2, 2), strict=True):
        for law, panel in zip(("Gaussian", "Student"), panels, strict=True):
            dependent, resampled = (groups.get_group(name)[statistic] for name in (law, "naive"))
            panel.hist(dependent, edges, color=GREY, label="dependent fields")
            panel.hist(resampled, edges, histtype="step", color=ORANGE, label="naive resampling")
            panel.set(title=law, xlabel=f"{statistic}, on the exponential scale", ylabel="samples")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return groups.agg(["mean", "sem", "std"]), figure


def _two_largest(values: np.ndarray) -> np.ndarray:
    return np.partition(values, -2, axis=None)[-2:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default="paper", help="the figures' folder")
    parser.add_argument("--only", choices=["tails", "lifting", "naive", "maxima"])
    parser.add_argument("--seeds", type=int, default=20, help="fields, for tails and naive")
    parser.add_argument("--quick", action="store_true", help="sizes too small to compare")
    asked = parser.parse_args()
    if asked.seeds < 2:
        parser.error("a spread needs --seeds 2 or more")
    # Each experiment with its full sizes, and with the quick ones.
    experiments = {
        "tails": (tail_fits, (250, asked.seeds), (100, 2)),
        "lifting": (post_processing, (2000,), (200,)),
        "naive": (naive_field, (120, asked.seeds), (40, 2)),
        "maxima": (maxima_and_spacings, (30, 1000), (10, 30)),
    }
    warnings.filterwarnings("ignore", "Naive resampling draws")  # which is what they show
    asked.output.mkdir(parents=True, exist_ok=True)
    for name in [asked.only] if asked.only else experiments:
        experiment, full, quick = experiments[name]
        table, figure = experiment(*(quick if asked.quick else full))
        figure.savefig(asked.output / f"paper_{name}.png", dpi=80)
        print(experiment.__doc__, table.to_string(float_format="{:.3g}".format), "", sep="\n")


if __name__ == "__main__":
    main()
