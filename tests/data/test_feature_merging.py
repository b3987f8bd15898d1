"""Later item tables are merged cell by cell."""

import json

import numpy as np
import pandas as pd
import pytest
from safetensors.torch import load, save

from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.merging import merged_features
from pyg_recdcl.io.items.reader import read_items
from pyg_recdcl.store.upgrade import _item_cells

PROSE = 'and so on, for so long that no filter would ever equal the whole of this text'
SHOP = pd.DataFrame(
    {
        'id': [1, 2, 3, 4],
        'name': ['Red mug', 'Big red pot', 'Blue mug', 'Big blue pot'],
        'description': [f'{word} {PROSE}' for word in ('clay', 'clay', 'tin', 'tin')],
        'brand': ['Acme', 'Bo', 'Acme', 'Bo'],
        'tags': ['tea|gift', 'tea', 'gift|home', 'home'],
        'price': [1.0, 1.0, 9.0, 9.0],
        'availability': ['soon', 'soon', 'late', 'late'],
        'organic': ['yes', 'yes', 'no', 'no'],
        'vector': [[1.0, 0.0], [3.0, 0.0], [2.0, 3.0], [0.0, 1.0]],
    }
)
FIRST = ItemFeatures.fit(read_items(SHOP))


def stored(features, without=()):
    tensors, info = features.to_stored()
    info = {key: value for key, value in info.items() if key not in without}
    if without:  # A load upgrades what an earlier release stored.
        info |= _item_cells(info)
    return ItemFeatures.from_stored(load(save(tensors)), json.loads(json.dumps(info)))


def merged(features, **columns):
    table = read_items(pd.DataFrame(columns), earlier=features.column_kinds)
    return stored(merged_features(features, table))


def assert_encodes(features, frame):
    matrix, dense = FIRST.space.encode(read_items(frame, earlier=FIRST.kinds))
    np.testing.assert_equal(features.matrix.toarray(), matrix.toarray())
    np.testing.assert_equal(features.dense, dense)


def changed(**cells):
    """The shop with other values for its first item."""
    return SHOP.assign(**{n: [v, *SHOP[n][1:]] for n, v in cells.items()})


def test_many_updates_encode_as_the_table_that_they_add_up_to():
    rng = np.random.default_rng(0)
    features, rows = FIRST, SHOP.to_dict('records')
    for _ in range(40):
        at, other = rng.integers(4, size=2)
        names = rng.choice(['name', 'description', 'brand', 'tags', 'vector'], 2, False)
        cells = {n: [SHOP[n][other], None, '<clear>'][rng.integers(3)] for n in names}
        features = merged(features, id=[at + 1], **{n: [v] for n, v in cells.items()})
        for name, value in cells.items():
            if value is not None:
                rows[at][name] = None if value == '<clear>' else value
        assert_encodes(features, pd.DataFrame(rows))
        assert features.titles == [row['name'] or '' for row in rows]
        brands = [row['brand'] and [row['brand']] for row in rows]
        assert features.attributes['brand'] == brands


def test_stock_and_price_reach_the_row_only_with_a_new_description():
    cells = {'price': 9.0, 'availability': 'late', 'organic': 'no'}
    features = merged(FIRST, id=[1], **cells)
    assert features.checksum() == FIRST.checksum()
    assert features.attributes['price'] == [9, 1, 9, 9]
    assert_encodes(merged(features, id=[1], brand='Bo'), changed(brand='Bo', **cells))


def test_the_same_table_again_changes_nothing():
    again = merged(FIRST, **SHOP)
    assert again.to_stored()[1] == FIRST.to_stored()[1]
    assert again.checksum() == FIRST.checksum()


def test_empty_cells_are_counted_where_they_leave_a_value():
    frame = pd.DataFrame({'id': [1, 2, 5], 'Price': [None, '<clear>', None]})
    table = read_items(frame, earlier=FIRST.column_kinds)
    assert merged_features(FIRST, table).attributes['price'] == [1, None, 9, 9, None]
    assert "in place: 1 in 'price'" in table.report.notes[-1]


def test_a_title_stands_for_a_name_but_a_description_does_not():
    features = merged(FIRST, id=[1], title='Blue pot')
    assert_encodes(features, changed(name='Blue pot'))
    features = merged(features, id=[1, 5], description='tin')
    assert features.titles == ['Blue pot', *SHOP['name'][1:], 'tin']


def test_a_new_column_keeps_its_name_and_kind():
    features = merged(FIRST, id=[1, 2], in_stock=[1, 0])
    features = merged(features, **{'id': [2, 3], 'In stock?': ['Yes', 'sold out']})
    assert features.attributes['in_stock'] == [1, 1, 0, None]
    assert features.checksum() == FIRST.checksum()


@pytest.mark.parametrize('without', [['texts'], ['texts', 'attributes']])
def test_features_of_a_release_keep_what_lost_cells_gave(without):
    old = stored(FIRST, without)
    assert 'description' in old.lost
    for cells in [{'name': 'Blue pot'}, {'brand': 'Bo'}, {'tags': 'home'}]:
        assert_encodes(merged(old, id=[1], **cells), changed(**cells))
    assert merged(old, **SHOP.assign(price=9.0)).checksum() == FIRST.checksum()
    whole = changed(description='tin')
    assert_encodes(merged(old, **whole), whole)
