"""One fit, whoever asks."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xlift
from tests import truth
from xlift.core.lifting.interface import Proposal, Tolerances
from xlift.core.lifting.pareto import ParetoLifting
from xlift.core.risk.distribution import ParetoTail
from xlift.stages.lifting.methods import METHODS, ParetoMethod
from xlift.stages.periods import bootstrap


class Halved(ParetoTail):
    """Takes every rare risk to be passed half as often."""

    def _tail_rate(self, risk):
        return super()._tail_rate(risk) / 2

    def _tail_level(self, rate):
        return super()._tail_level(2 * rate)


class Flat:
    """Gives every cell the same score."""

    tolerances, parents = Tolerances(1, 5, 3), ParetoLifting.parents

    def prepare(self, events, wet):
        return events

    def lift(self, event, target, rng=None):
        return np.full_like(event, target.level)

    def proposer(self, events, resampler):
        def draft(target, parent, rng):
            field = self.lift(events[parent], target)
            source = np.zeros(field.shape, int)
            return Proposal(lambda: field, lambda: target.level, source, lambda: (field, 0.0))

        return draft


class Other(ParetoMethod):
    distribution = Halved

    def lifting(self, *_):
        return Flat()


def test_another_law_and_map_reach_every_caller(monkeypatch, tmp_path):
    record, intervals = truth.record(n_years=5), {"n_bootstrap": 4, "confidence": 0.5, "seed": 1}
    # The floor under an interval's width grows with the period, and would not simply double.
    monkeypatch.setattr(bootstrap, "least_log_variance", lambda period, n_years: 0 * period)
    before = record.extremes.return_period(lifting="pareto", pool="auto", **intervals)
    monkeypatch.setitem(METHODS, "conditional", Other())
    after, day = record.extremes.return_period(**intervals), int(before["risk"].argmax("time"))
    for name in "return_period", "return_period_lower", "return_period_upper":
        assert after[name][day] == pytest.approx(2 * before[name][day].item())

    asked = {"return_period": 50, "n_realizations": 2, "seed": 1}
    stored = xlift.run(record, tmp_path / "run.zarr", validate=True, **asked | intervals)
    level = -2 / (before.attrs["extremal_coefficient"] * 50 * 122)
    for fields in stored["lifted"], stored["scenarios"], record.extremes.simulate(**asked):
        np.testing.assert_allclose(fields["uniform"], level)
    assert not stored["validation"]["variogram_scenarios"].values.any()


def told(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call().compute()
    return result, {str(warning.message) for warning in caught}


@pytest.mark.parametrize(
    ("method", "settings", "words"),
    [
        ("fit", {}, "failed to fit"),
        ("standardize", {}, "failed to fit"),
        ("return_level", {}, "failed to fit"),
        ("naive_resample", {"n_realizations": 1, "seed": 1, "pool": 0}, "failed to fit"),
        ("simulate", {"return_period": 1e5, "n_realizations": 25, "seed": 1}, "A simulated value"),
    ],
)
def test_chunks_change_nothing_that_the_user_is_told(heat, method, settings, words):
    record = heat["tmax"].where(heat.x != heat.x[9], 20.0)
    (eager, said), (lazy, also) = (
        told(lambda data=data: getattr(data.extremes, method)(**settings))
        for data in (record, record.chunk(time=200, x=5))
    )
    xr.testing.assert_equal(lazy, eager)
    assert also == said
    assert words in " ".join(said)
