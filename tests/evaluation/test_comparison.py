import numpy as np
import pytest
from arch.bootstrap import MCS
from scipy import fft, stats
from scipy.signal import lfilter

from rkpipe.evaluation import comparison
from rkpipe.evaluation.comparison import confidence_set_p_values, diebold_mariano


def autocorrelated(rng, days, models):
    return lfilter([1], [1, -0.5], rng.standard_normal((days + 20, models)), axis=0)[20:]


EQUALLY_GOOD = {
    "normal": lambda rng, *shape: rng.standard_normal(shape),
    "autocorrelated": autocorrelated,
    "heavy-tailed": lambda rng, *shape: rng.standard_t(3, shape),
}


@pytest.mark.parametrize("draw", EQUALLY_GOOD.values(), ids=EQUALLY_GOOD)
def test_equally_good_models_are_seldom_told_apart_in_60_days(draw, monkeypatch):
    monkeypatch.setattr(comparison, "SAMPLES", 200)
    rng = np.random.default_rng(0)
    rejected = [diebold_mariano(*draw(rng, 60, 2).T)[1] < 0.05 for _ in range(4000)]
    dropped = [confidence_set_p_values(draw(rng, 60, 4), i).min() <= 0.1 for i in range(800)]
    assert 0.03 < np.mean(rejected) <= 0.07
    assert 0.05 < np.mean(dropped) <= 0.15


def test_a_gain_of_half_a_standard_deviation_is_mostly_found_in_60_days():
    differences = np.random.default_rng(0).normal(0.5, 1, (300, 60))
    assert np.mean([diebold_mariano(gain, np.zeros(60))[1] < 0.05 for gain in differences]) > 0.8


def test_the_statistic_is_students_on_the_cosine_transform():
    loss, benchmark = autocorrelated(np.random.default_rng(0), 60, 2).T
    z = fft.dct(loss - benchmark, norm="ortho")
    t = z[0] / np.sqrt(np.mean(z[1:7] ** 2))
    assert diebold_mariano(loss, benchmark) == pytest.approx((t, 2 * stats.t.sf(abs(t), 6)))


@pytest.mark.parametrize("seed", range(2))
def test_on_a_long_sample_the_confidence_set_is_that_of_arch(seed):
    losses = autocorrelated(np.random.default_rng(seed), 3000, 4) + np.array([0, 0.04, 0.08, 0.12])
    theirs = MCS(losses, size=0.1, reps=1000, method="R", bootstrap="circular", seed=0)
    theirs.compute()
    expected = theirs.pvalues.sort_index().to_numpy().ravel()
    # The two estimate each variance in their own way, with an error of about 15%.
    np.testing.assert_allclose(confidence_set_p_values(losses, 0), expected, atol=0.1)


def test_the_lower_loss_has_a_negative_statistic():
    loss, benchmark = np.random.default_rng(0).normal([[0], [1]], 1, (2, 2000))
    statistic, p_value = diebold_mariano(loss, benchmark)
    assert abs(statistic / -np.sqrt(2000 / 2) - 1) < 0.15
    assert p_value < 1e-10


def test_the_confidence_set_drops_only_the_worse_model():
    losses = np.random.default_rng(0).normal([0, 1, 0], 1, (300, 3))
    p_values = confidence_set_p_values(losses[:, [0, 1, 2, 0]], seed=0)
    assert (p_values > 0.1).tolist() == [True, False, True, True]


def test_a_few_days_give_no_test():
    losses = np.random.default_rng(0).random((29, 2))
    assert np.isnan([*diebold_mariano(*losses.T), *confidence_set_p_values(losses, 0)]).all()


def test_a_model_without_a_score_leaves_the_others_set_as_it_is():
    losses = np.random.default_rng(0).normal([0, 0.3], 1, (60, 2))
    p_values = confidence_set_p_values(np.insert(losses, 1, np.nan, axis=1), 0)
    np.testing.assert_array_equal(
        p_values, np.insert(confidence_set_p_values(losses, 0), 1, np.nan)
    )
