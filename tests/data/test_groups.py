import numpy as np
import pytest

from lisa_dist.data.groups import joint_groups
from tests.support import shard_of


def families(count, size, sign=1, length=60):
    """Each family follows a factor of its own; with a negative sign, every other member goes against it."""
    random = np.random.default_rng(0)
    family = random.permutation(np.arange(count * size) % count)
    pull = sign ** random.integers(0, 2, (len(family), 1)) * random.normal(0, 0.3, (count, length))[family]
    return family, shard_of(random.poisson(100 * np.exp(pull)))


@pytest.mark.parametrize(("count", "sign"), [(2, 1), (3, -1), (6, 1)])
def test_series_that_move_together_or_as_rivals_share_a_group(count, sign):
    family, shard = families(count, 8, sign)
    assert [len(set(members)) for members in family[joint_groups(shard, [], ["article"], 8, True)]] == [1] * count


def test_groups_do_not_depend_on_the_order_of_the_rows():
    _, shard = families(5, 7)
    shuffled = shard.take(np.random.default_rng(1).permutation(len(shard)))
    found = [
        (part.ids[rows] * (rows >= 0))
        for part in (shard, shuffled)
        for rows in [joint_groups(part, [], ["article"], 6, True)]
    ]
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("length", [1, 2, 40])
def test_series_that_are_alike_only_by_chance_stay_in_key_order(length):
    shard = shard_of(np.random.default_rng(0).poisson(9, (12, length)))
    assert joint_groups(shard, [], ["article"], 4, True).ravel().tolist() == list(range(12))


def test_a_released_model_keeps_its_key_order():
    _, shard = families(2, 8)
    assert joint_groups(shard, [], ["article"], 8, False).ravel().tolist() == list(range(16))
