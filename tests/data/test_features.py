import json

import numpy as np
import pandas as pd
import pytest
from safetensors.torch import load, save
from sklearn.feature_extraction.text import TfidfVectorizer

from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features import space as feature_space
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.merging import merged_features
from pyg_recdcl.events.features.space import text_tokens
from pyg_recdcl.io.items.reader import read_items

SHOP = pd.DataFrame(
    {
        'id': [1, 2, 3, 4],
        'title': ['Red mug, red lid', 'Big red mug', 'Acme lid', 'Spoon'],
        'brand': ['Acme', 'Acme', 'Bo', None],
        'price': [1, 1, 9, None],
        'vector': [[1.0, 0.0], [3.0, 0.0], [2.0, 3.0], None],
    }
)


def fit(frame, features=None):
    return ItemFeatures.fit(read_items(frame, features))


def test_text_is_weighted_as_scikit_learn_weighs_it():
    reference = TfidfVectorizer(ngram_range=(1, 2), min_df=2, sublinear_tf=True)
    expected = reference.fit_transform(SHOP['title']).toarray()
    features = fit(SHOP, 'title')
    assert features.space.tokens == reference.get_feature_names_out().tolist()
    np.testing.assert_allclose(features.matrix.toarray(), expected, atol=1e-6)


def test_columns_share_words_and_vectors_are_centred():
    features = fit(SHOP)
    tokens = np.array(features.space.tokens)
    assert tokens[features.matrix.toarray()[2] > 0].tolist() == ['acme', 'lid']
    assert {'brand=acme', 'price#0'} < set(tokens)
    h = 0.5**0.5
    np.testing.assert_allclose(features.dense, [[-h, -h], [h, -h], [0, 1], [0, 0]])


def test_any_script_has_tokens():
    assert text_tokens('ชา') == ['ช', 'า', 'ช า']
    assert text_tokens('हरी चाय') == ['हरी', 'चाय', 'हरी चाय']


def test_the_most_frequent_tokens_are_kept(monkeypatch):
    monkeypatch.setattr(feature_space, 'MAX_FEATURES', 1)
    assert fit(SHOP).space.tokens == ['acme']


def test_the_checksum_follows_the_values_and_not_their_order():
    assert fit(SHOP[::-1]).checksum() == fit(SHOP).checksum()
    assert fit(SHOP.assign(id=[2, 1, 3, 4])).checksum() != fit(SHOP).checksum()


def test_unknown_ids_get_zeros():
    features, ids = fit(SHOP), pd.Index(['x', '3', 'y', 1])
    matrix, dense = features.rows(ids)
    expected = features.matrix.toarray()[[3, 2, 3, 0]]
    np.testing.assert_equal(matrix.toarray(), expected)
    np.testing.assert_equal(dense, features.dense[[3, 2, 3, 0]])
    assert features.titles_of(ids) == ['', 'Acme lid', '', 'Red mug, red lid']


@pytest.mark.parametrize('rows', [slice(None), slice(3, 4)])
def test_stored_features_take_new_items(rows):
    first = fit(SHOP[rows])
    tensors, info = first.to_stored()
    stored = ItemFeatures.from_stored(load(save(tensors)), json.loads(json.dumps(info)))
    assert stored.checksum() == first.checksum()
    copies = SHOP[rows][:1].merge(pd.Series([4, 0], name='sku'), how='cross')
    more = merged_features(stored, read_items(copies, earlier=first.kinds))
    assert more.ids.ids.tolist() == [*first.ids.ids, 0]
    matrix, dense = more.rows(pd.Index([4, 0]))
    np.testing.assert_equal(matrix.toarray(), first.matrix.toarray()[[0, 0]])
    np.testing.assert_equal(dense, None if dense is None else first.dense[[0, 0]])
    assert more.titles[-2:] == first.titles[:1] * 2


def test_a_new_item_may_lack_columns_but_not_change_them():
    first = fit(SHOP)
    new = pd.DataFrame({'id': [5], 'title': ['Unheard-of lid']})
    more = merged_features(first, read_items(new, earlier=first.kinds))
    assert more.matrix[[4]].data.tolist() == [1]
    assert more.dense[4].tolist() == [0, 0]
    with pytest.raises(InputError, match='have 3 numbers, but had 2'):
        merged_features(first, read_items(new.assign(vector=[[0.5] * 3])))
