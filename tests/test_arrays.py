import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from lisa_dist.arrays import sorting_order

FINITE = st.floats(allow_nan=False, allow_infinity=False, width=32)


@given(arrays(np.float32, array_shapes(max_dims=3, max_side=9), elements=FINITE))
def test_the_sorting_order_is_a_permutation_that_sorts(values):
    order = sorting_order(values)
    assert (np.sort(order) == np.arange(values.shape[-1])).all()
    assert (np.take_along_axis(values, order, -1) == np.sort(values)).all()


def test_equal_counts_keep_their_order():
    counts = np.random.default_rng(0).poisson(1, (5, 200)).astype(np.float32)
    assert (sorting_order(counts) == counts.argsort(kind="stable")).all()
