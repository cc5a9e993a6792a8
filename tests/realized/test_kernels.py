import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkpipe import DataError, realized_kernel
from tests import naive


@st.composite
def cases(draw):
    jitter = draw(st.integers(1, 3))
    shape = draw(st.integers(2 * jitter, 25)), draw(st.integers(1, 5))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    return rng.normal(0, 1, shape), draw(st.integers(1, 50)), jitter


@given(cases())
def test_the_kernel_equals_the_double_sum(case):
    x, H, jitter = case
    found = realized_kernel(x, H, jitter=jitter)
    np.testing.assert_allclose(found, naive.kernel(x, H, jitter), atol=1e-11)


@given(cases())
def test_the_kernel_is_symmetric_and_positive_semi_definite(case):
    x, H, jitter = case
    K = realized_kernel(x, H, jitter=jitter)
    assert (K == K.T).all()
    assert np.linalg.eigvalsh(K)[0] >= -1e-12 * np.trace(K)


def test_a_constant_price_has_exactly_no_variance():
    assert realized_kernel(np.full((20, 1), np.log(33.33)), 5, jitter=3).item() == 0


@pytest.mark.parametrize(
    ("x", "H"), [(np.ones(9), 1), (np.ones((3, 2)), 1), (np.ones((9, 2)), 0), ([[np.nan]] * 9, 1)]
)
def test_bad_arguments_are_refused(x, H):
    with pytest.raises(DataError):
        realized_kernel(x, H)
