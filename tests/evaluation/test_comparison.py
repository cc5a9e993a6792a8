import numpy as np
import pytest
from arch.bootstrap import MCS
from arch.covariance.kernel import Bartlett
from scipy.signal import lfilter

from rkpipe.evaluation.comparison import confidence_set_p_values, diebold_mariano


@pytest.mark.parametrize("seed", range(3))
def test_both_agree_with_arch(seed):
    noise = lfilter([1], [1, -0.5], np.random.default_rng(seed).standard_normal((4, 500)))
    losses = noise.T + np.array([0, 0.1, 0.2, 0.3])
    difference = losses[:, 0] - losses[:, 1]
    variance = np.asarray(Bartlett(difference, bandwidth_method="newey-west").cov.long_run).item()
    statistic, _ = diebold_mariano(losses[:, 0], losses[:, 1])
    assert statistic == pytest.approx(difference.mean() / np.sqrt(variance / 500), rel=1e-6)
    theirs = MCS(losses, size=0.1, reps=2000, method="R", bootstrap="circular", seed=0)
    theirs.compute()
    expected = theirs.pvalues.sort_index().to_numpy().ravel()
    np.testing.assert_allclose(confidence_set_p_values(losses, 0), expected, atol=0.05)


def test_the_test_keeps_its_size_when_losses_are_autocorrelated():
    differences = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((400, 800)))
    rejected = [diebold_mariano(own, np.zeros(800))[1] < 0.05 for own in differences]
    assert 0.02 < np.mean(rejected) < 0.11  # with the plain variance it would be 0.26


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
    losses = np.random.default_rng(0).random((10, 2))
    assert np.isnan([*diebold_mariano(*losses.T), *confidence_set_p_values(losses, 0)]).all()
