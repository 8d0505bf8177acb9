import numpy as np
import pytest
from scipy import stats

from tests import smooth_noise
from xlift.core.lattice import Lattice
from xlift.core.lifting import censoring
from xlift.core.lifting.eofs import leading_eofs, with_spectrum_of
from xlift.core.lifting.regression import ConditionalModel
from xlift.core.lifting.tail_map import KNOTS, TailQuantileMap
from xlift.core.normal import expected_at_ranks, from_normal, to_normal

SIDE = 12
LATTICE = Lattice(*np.indices((SIDE, SIDE)).reshape(2, -1), (SIDE, SIDE))
PLACES = np.column_stack([LATTICE.rows, LATTICE.columns]).astype(float)


def fields(n, seed=0, reach=2.0):
    return smooth_noise((n, SIDE, SIDE), np.random.default_rng(seed), reach).reshape(n, 1, -1)


def fitted(scores, risks):
    top = np.argsort(-risks)[: risks.size // 7]
    quantiles = expected_at_ranks(np.arange(top.size), risks.size)
    return ConditionalModel.fit(scores[top], risks[top], quantiles, scores)


def test_a_gaussian_field_grows_by_its_correlation_with_the_site_and_keeps_its_sizes():
    scores = fields(10_000)
    model = fitted(scores + np.arange(SIDE**2) / 50, scores[:, 0, 0])
    apart = np.minimum(PLACES, SIDE - PLACES)  # the noise wraps around
    correlation = np.exp(-(apart**2).sum(axis=1) / 16)
    np.testing.assert_allclose(model.slope[0], correlation, atol=0.13)
    np.testing.assert_allclose(model.log_scale_slope, 0, atol=0.04)
    assert abs(model.r0) < 0.1


@pytest.mark.parametrize("slope", [-0.3, 0.3])
def test_contrasts_that_change_with_the_risk_are_found_on_their_own_side(slope):
    noise, risks = fields(7000), np.random.default_rng(1).standard_normal(7000)
    noise -= np.median(noise, axis=-1, keepdims=True)
    scores = (
        risks[:, None, None] + np.where(noise > 0, np.exp(slope * risks)[:, None, None], 1) * noise
    )
    np.testing.assert_allclose(fitted(scores, risks).log_scale_slope[:2], [0, slope], atol=0.08)


def test_one_pattern_gives_the_range_of_contrasts_of_all_strong_days_but_no_sharper_peak():
    rng = np.random.default_rng(1)
    risks, sizes = rng.standard_normal(3000), np.exp(0.4 * rng.standard_normal((3000, 1, 1)))
    model = fitted(risks[:, None, None] + sizes * fields(3000, reach=0.7), risks)
    pattern = fields(1, seed=2, reach=0.7)[0]
    varied = np.array([model.rescaled(pattern, 2, 2, rng) for _ in range(300)])
    assert 0.3 < np.log(varied.std(axis=(1, 2))).std() < 0.4
    pattern[0, 0] = 0.9 * model.highest_peak
    peaks = [np.ptp(np.quantile(model.rescaled(pattern, 2, 2, rng), [0.5, 1])) for _ in range(300)]
    assert max(peaks) == pytest.approx(model.highest_peak, rel=1e-3)


def test_dry_cells_get_back_the_scores_that_rain_hid():
    truth, wet = fields(200), np.full((1, SIDE**2), 0.4)
    seen = censoring.censor(from_normal(truth), wet)
    scale = censoring.latent_sd(seen, wet)
    filled, hidden = censoring.impute_censored(seen, wet, PLACES, scale), seen == -1
    assert scale == pytest.approx(truth.std(axis=-1).mean(), rel=0.15)
    np.testing.assert_allclose(filled[~hidden], truth[~hidden])
    assert filled[hidden].max() < stats.norm.isf(0.4)
    assert np.corrcoef(filled[hidden], truth[hidden])[0, 1] > 0.5  # one value for all has none
    assert abs(censoring.impute_censored_mean(seen, wet).mean() - truth.mean()) < 0.02


def test_peaks_change_only_above_the_level_and_come_back():
    peaks, scores = (
        TailQuantileMap(np.minimum(KNOTS, 1.5 + KNOTS / 2)),
        np.array([-1, 3.4, 3.5, 4.5, np.nan]),
    )
    np.testing.assert_allclose(peaks.to_predictive(scores, 3.5), [-1, 3.4, 3.5, 4, np.nan])
    np.testing.assert_allclose(peaks.to_plug_in(peaks.to_predictive(scores, 2), 2), scores)


def test_the_eofs_are_those_of_the_singular_value_decomposition():
    sample = fields(200)
    eofs = leading_eofs(sample)
    centred = sample[:, 0] - sample[:, 0].mean(axis=1, keepdims=True)
    assert len(eofs) == 32
    overlap = np.abs((eofs * np.linalg.svd(centred, full_matrices=False)[2][:32]).sum(axis=1))
    np.testing.assert_allclose(overlap, 1, atol=1e-5)


def test_a_patchwork_gets_its_parents_spectrum_and_stays_new():
    eofs, (parent, other, third) = leading_eofs(fields(200)), fields(3, seed=1)
    np.testing.assert_allclose(with_spectrum_of(parent, parent, eofs), parent, atol=1e-12)
    patched = np.where(LATTICE.columns < 6, other, third)
    mended = with_spectrum_of(parent, patched, eofs)

    def outside(field):
        centred = field - field.mean()
        return 1 - ((centred @ eofs.T) ** 2).sum() / (centred**2).sum()

    assert outside(patched) > 3 * outside(parent)
    assert outside(mended) == pytest.approx(outside(parent), rel=1e-3)
    assert mended.std() == pytest.approx(parent.std(), rel=1e-3)
    assert mended.mean() == pytest.approx(patched.mean(), abs=1e-6)
    assert np.corrcoef(mended, patched)[0, 1] > 0.8


def test_the_normal_scale_keeps_its_digits_far_out():
    scores = np.array([-5, 0, 5, 11])
    np.testing.assert_allclose(from_normal(scores), -stats.norm.sf(scores))
    np.testing.assert_allclose(to_normal(from_normal(scores)), scores, atol=1e-9)
