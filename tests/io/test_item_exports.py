"""Item and user tables as shops export them."""

from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl._messages import as_warning
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.io.items.cells import to_lists
from pyg_recdcl.io.items.id_column import KnownIds
from pyg_recdcl.io.items.reader import read_items

EXPORTS = Path(__file__).parents[1] / 'exports'
LOG, PRODUCTS = EXPORTS / 'base.csv', EXPORTS / 'woocommerce_products.csv'
SOLD_OUT = EXPORTS / 'woocommerce_products_some_sold_out.csv'
PROPERTIES = EXPORTS / 'retailrocket_item_properties_long.csv'
IDS = range(100, 160)


def fitted(**tables):
    return Recommender('pop', split='none', verbose=False).fit(LOG, **tables)


def listed(rec, where=None):
    return set(map(int, rec.recommend_from_items(['100'], k=99, where=where)['item']))


def cell(table, name, item):
    return table.columns[name][list(map(str, table.ids)).index(str(item))]


@pytest.mark.parametrize('features', [None, 'Categories'])
def test_the_id_is_the_column_that_matches_the_log(features):
    table = read_items(
        PRODUCTS, features, id_col='product_id', known=KnownIds(pd.Index(IDS))
    )
    assert table.ids.tolist() == list(map(str, IDS))
    assert 'SKU' not in table.columns
    assert table.report.notes[0] == (
        "Took 'ID' as the id: 60 of its values are items of the log, "
        "against 0 in 'SKU'."
    )
    by_sku = read_items(
        PRODUCTS, features, known=KnownIds(pd.Index([f'S{n}' for n in IDS]))
    )
    assert by_sku.ids[0] == 'S100'


def test_a_column_of_any_name_may_match():
    codes = [f'A-{n}' for n in range(9)]
    frame = pd.DataFrame({'Lager': 7, 'id': range(9), 'Kennung': codes})
    for table in (frame, frame.drop(columns='id')):
        found = read_items(table, known=KnownIds(pd.Index(codes)))
        assert found.ids.tolist() == codes
        assert found.report.notes[0].startswith("Took 'Kennung' as the id")
    with pytest.raises(InputError, match='No column names the item'):
        read_items(frame.drop(columns='id'), known=KnownIds(pd.Index([7])))


def test_row_numbers_that_match_by_chance_do_not_win_but_warn():
    frame = pd.DataFrame({'id': range(10), 'sku': range(7, 17), 'brand': 'Acme'})
    table = read_items(frame, known=KnownIds(pd.Index(range(10))))
    assert table.report.details['item column'] == 'sku'
    assert table.report.notes[0].startswith(as_warning("Took 'sku' as the id, for its"))


def test_an_update_takes_the_column_that_training_took():
    rec = fitted(items=PRODUCTS)
    before = listed(rec)
    rec.update(items=SOLD_OUT)
    assert listed(rec) == before
    assert before - listed(rec, 'Stock>0') == set(range(109, 160, 10))
    new = pd.read_csv(SOLD_OUT)[:1].assign(ID=777, SKU='S777')
    assert listed(rec.update(items=new)) == before | {777}
    with pytest.raises(InputError, match="Training took 'ID' as the id"):
        rec.update(items=pd.read_csv(SOLD_OUT).drop(columns='ID'))


def test_counts_of_stock_are_not_the_ids_of_new_items():
    rec = fitted().update(items=pd.DataFrame({'ID': [777], 'Stock': [101], 'a': ['b']}))
    assert rec._fitted.data.features.ids.find([777])[0] >= 0
    assert not listed(rec, 'a=b')


def test_an_update_of_a_model_without_a_table_takes_the_column_that_matches():
    rec = fitted().update(items=SOLD_OUT)
    assert listed(rec, 'Stock=0') == set(range(109, 160, 10))


def test_a_user_table_is_matched_too():
    ids = pd.read_csv(LOG)['customer_id'].unique()
    users = pd.DataFrame(
        {'customer_no': [f'K{n}' for n in ids], 'ID': ids, 'land': 'DE'}
    )
    rec = fitted(users=users)
    note = f"User table: Took 'ID' as the id: {len(ids)} of its values are users of"
    assert any(line.startswith(note) for line in rec.report_['data']['notes'])
    rec.update(
        users=pd.DataFrame({'customer_no': ['K0'], 'ID': [9999], 'land': ['FR']})
    )
    assert rec._fitted.data.user_features.profile(9999) == {'land': ['FR']}


def test_paths_are_parted_at_both_separators():
    products = EXPORTS / 'woocommerce_products_no_sku.csv'
    assert cell(read_items(products), 'Categories', 104) == ('Shop', 'Kind10', 'Sale')
    assert listed(fitted(items=products), 'Categories=Sale') == set(range(104, 160, 4))
    frame = pd.read_csv(products).rename(columns={'Categories': 'Rayons'})
    assert cell(read_items(frame), 'Rayons', 104) == ('Shop', 'Kind10', 'Sale')


@pytest.mark.parametrize(
    ('cells', 'first'),
    [
        (['A > B|C > D'], ('A', 'B', 'C', 'D')),
        (['A > B, C > D'], ('A', 'B', 'C', 'D')),
        (['A > Cups\\, large, Sale'], ('A', 'Cups, large', 'Sale')),
        (['A > 1,5 l'], ('A', '1,5 l')),
        (['A > Gels, Oils & Soaps'], ('A', 'Gels, Oils & Soaps')),
        (['A > Gels, Home & Garden', 'A > Gels'], ('A', 'Gels', 'Home & Garden')),
        (['>5 kg|red, dark'], ('>5 kg', 'red, dark')),
    ],
)
def test_separators_within_names_are_kept(cells, first):
    assert to_lists(cells)[0] == first


def latest(name):
    rows = pd.read_csv(PROPERTIES).sort_values('timestamp')
    return rows[rows['property'] == name].groupby('itemid')['value'].last()


@pytest.mark.parametrize(
    'names',
    [
        ['timestamp', 'itemid', 'property', 'value'],
        ['Stand', 'Artikel', 'Merkmal', 'Wert'],
        ['updated', 'sku', 'name', 'value'],
    ],
)
def test_the_latest_value_of_a_property_wins(names):
    rows = (
        pd.read_csv(PROPERTIES).set_axis(names, axis=1).sample(frac=1, random_state=0)
    )
    table = read_items(rows, known=KnownIds(pd.Index(IDS)))
    assert table.kinds == {'available': 'number', 'categoryid': 'category'}
    assert table.columns['available'].tolist() == latest('available').tolist()
    assert (table.report.rows, table.report.dropped) == (180, {})


def test_properties_are_chosen_like_columns():
    assert list(read_items(PROPERTIES, 'categoryid').kinds) == ['categoryid']
    with pytest.raises(InputError, match="'available', 'categoryid'"):
        read_items(PROPERTIES, 'colour')


def test_without_times_the_last_row_wins_and_tags_are_a_list():
    rows = [(1, 'tag', 'a'), (1, 'tag', 'b'), (1, 'stock', 5), (1, 'stock', 0)]
    table = read_items(pd.DataFrame(rows, columns=['id', 'attribute', 'value']))
    assert (cell(table, 'tag', 1), cell(table, 'stock', 1)) == (('a', 'b'), 0)


def test_other_narrow_tables_are_not_spread_out():
    frame = pd.DataFrame({'id': [1, 2, 3], 'name': list('abc'), 'value': [4, 5, 6]})
    assert read_items(frame).kinds == {'name': 'text', 'value': 'number'}
    rows = [(n, *pair) for n in range(5) for pair in [('hue', 'red'), ('size', n)]]
    table = read_items(pd.DataFrame(rows, columns=['id', 'a', 'b']))
    assert list(table.kinds) == ['a', 'b']
    assert "If 'a' names a property and 'b' holds" in table.report.notes[0]


def test_properties_can_be_filtered_also_after_an_update():
    rec = fitted(items=PROPERTIES)
    available = set(latest('available').loc[lambda values: values == 1].index)
    assert listed(rec, 'available=true') == available - {100}
    assert listed(rec, 'categoryid=11') == set(range(110, 120))
    change = {'itemid': [101], 'property': ['available'], 'value': [0]}
    rec.update(items=pd.DataFrame(change))
    assert listed(rec, 'available=true') == available - {100, 101}
    assert listed(rec, 'categoryid=10') == set(range(101, 110))


@pytest.mark.parametrize(
    ('name', 'checksum'),
    [
        ('beauty-log/items.csv.gz', '5e61b892e4825a3b'),
        ('retail-log/items.csv', 'e04d4361db558a00'),
    ],
)
def test_the_features_of_published_runs_stay(shared, name, checksum):
    assert ItemFeatures.fit(read_items(shared / name)).checksum() == checksum
