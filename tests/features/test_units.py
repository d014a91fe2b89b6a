import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lisa_dist.data.history import winsorised, without_outliers
from lisa_dist.data.units import Sizes

NAN = np.nan


@given(mean=st.floats(0.2, 2000), exponent=st.floats(-7, 0), seed=st.integers(0, 99))
def test_the_step_between_counts_is_found_in_any_unit_and_however_they_are_split(mean, exponent, seed):
    step = 0.9 * 10**exponent
    values = (np.random.default_rng(seed).poisson(mean, (10, 40)) * step).astype(np.float32)
    sizes = Sizes.merged([Sizes.of(values[:3]), Sizes.of(values[3:]), Sizes.of(values[:0])])
    assert sizes.grain == pytest.approx(step, rel=1e-5)
    assert sizes.typical == pytest.approx(np.exp(np.log(values[values > 0].astype(float)).mean()), rel=1e-5)


@pytest.mark.parametrize(
    ("values", "grain"),
    [([0, 12, 18, NAN] * 15, 6), ([100, 200], 1), ([500] * 30, 1), ([0] * 30, 1), (np.sqrt(np.arange(2, 40)), 0)],
    ids=["packs", "too few to tell", "constant", "zeros", "real values"],
)
def test_values_are_only_rounded_to_a_step_that_the_history_proves(values, grain):
    assert Sizes.of(np.array([values], np.float32)).grain == grain


def test_only_a_lone_wild_value_is_tamed():
    histories = [[5, 6, NAN, 900, 4], [5, 900, 4, 800, 6], [0, 1, 0, 900, 0], [5, 6, 4, 17, 5]]
    np.testing.assert_array_equal(winsorised(np.array(histories)), [[5, 6, NAN, 6, 4], *histories[1:]])


def test_a_large_order_is_learned_from_and_a_typing_error_is_not():
    np.testing.assert_array_equal(
        without_outliers(np.array([[5, 6, 40, 4], [5, 6, 400, 4]])), [[5, 6, 40, 4], [5, 6, NAN, 4]]
    )
