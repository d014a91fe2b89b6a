"""`data.rename`, without the engines."""

import numpy as np
import pytest

from lisa_dist import LisaError
from lisa_dist.config import parse_overrides
from lisa_dist.names import Names
from tests.support import fit, predict, settings, shard_of


@pytest.mark.parametrize(
    ("rename", "message"),
    [
        ({"artikel": {"a": "b"}}, "Did you mean 'article'"),
        ({"article": {"a": "b", "b": "c", "c": "a"}}, "goes in a circle"),
        ({"article": {"a": " "}}, r"data\.rename\.article"),
    ],
)
def test_a_rename_that_cannot_be_meant_is_refused(rename, message):
    with pytest.raises(LisaError, match=message):
        settings(data__rename=rename)


def test_article_numbers_keep_their_leading_zeros():
    (rename,) = parse_overrides(["data.rename={article: {0042: 0043, 7: 8, 10_2: +49}}"]).values()
    assert settings(data__rename=rename).data.rename == {"article": {"0042": "0043", "7": "8", "10_2": "+49"}}


def test_a_merged_column_is_renamed_in_any_spelling_and_may_change_only_its_case():
    names = Names({"city": {"tx": "dallas", "DALLAS": "Dallas"}}, ["city"])
    assert [names.today("city", text) for text in ("TX.", "dallas", "Ohio")] == ["Dallas", "Dallas", "Ohio"]


def test_a_stored_model_keeps_what_it_learned_of_a_renamed_label():
    target = np.random.default_rng(0).poisson(9, (4, 30))
    old, new = (shard_of(target, depot=[name, name, "Ohio", "Ohio"]) for name in ("TX", "Dallas"))
    model = fit(old, train__steps=3, data__covariates={"static_categorical": ["depot"]})
    renamed = model.renamed(Names({"depot": {"TX": "Dallas"}}, []))
    np.testing.assert_array_equal(predict(renamed, new).mean, predict(model, old).mean)
    assert not np.array_equal(predict(model, new).mean, predict(model, old).mean)
    merged = model.renamed(Names({"depot": {"TX": "Ohio"}}, []))
    assert merged.card.encoder.vocabularies == model.card.encoder.vocabularies
