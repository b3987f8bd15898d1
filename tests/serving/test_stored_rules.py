"""Rules that are stored with a model hold on every path, and outlast its changes."""

import copy
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from tests.helpers import DAY, shop_log
from tests.servers import serving

FEE, SHOP = 'POSTAGE', Path('shop')
_ORDERS = shop_log(80)
LOG = pd.concat([_ORDERS, _ORDERS[_ORDERS['user'] != 'u1'].assign(item=FEE)])
ITEMS = pd.DataFrame({'item': LOG['item'].unique()}).assign(
    title=lambda t: '=' + t['item'] + ' thing',
    group=lambda t: t['item'].str[:2],
    price=lambda t: np.arange(len(t)) % 7 + 0.5,
)
QUICK = {
    'model': 'recdcl',
    'embedding_dim': 8,
    'epochs': 0,
    'regularization': 5.0,
    'verbose': False,
}
DEAR = set(ITEMS.query('price > 4')['item'])


@pytest.fixture(scope='module')
def fitted():
    return Recommender(**QUICK).fit(LOG, items=ITEMS)


@pytest.fixture
def rec(fitted):
    return copy.copy(fitted)


def lists_in_python(rec):
    return [
        rec.recommend('u1', 99),
        rec.recommend('u1', None, candidates=[FEE, 'g0-1']),
        rec.recommend('u1', 99, allow=[FEE, 'g0-1'], exclude_known=False),
        rec.recommend('nobody', 99, on_unknown='popular'),
        rec.recommend_from_items(['g1-1'], 99),
        next(rec.iter_recommend('u1', 99)),
        rec.similar_items('g1-1', 99),
        rec.bought_together(['g1-1', 'g1-2'], 99),
        rec.predict('u1', [FEE, 'g0-1'], on_unknown='skip'),
        rec.explain('u2', 'g2-1'),
    ]


def test_a_hidden_item_is_in_no_answer_of_python(rec):
    assert all(FEE in set(frame['item']) for frame in lists_in_python(rec))
    score = rec.predict('u2', 'g2-1')['score'][0]
    for frame in lists_in_python(rec.set_rules(deny=FEE)):
        assert len(frame) and FEE not in frame.to_csv()
    assert FEE not in rec.similar_items(k=1).to_csv()
    assert rec.explain('u2', 'g2-1')['contribution'].sum() == pytest.approx(score, 1e-3)
    rec.export('vectors')
    ids, vectors = (np.load(f'vectors/item_{n}.npy') for n in ('ids', 'vectors'))
    assert len(ids) == len(vectors) == len(ITEMS) - 1 and FEE not in ids


def test_rules_reach_the_commands_and_a_running_server(rec, recdcl):
    rec.save(SHOP)
    commands = ['recommend --user u1', 'similar --item g1-1', 'together --item g1-1']
    requests = {
        '/recommend': {'user': 'u1', 'k': 99},
        '/similar': {'item': 'g1-1', 'k': 99},
        '/together': {'items': ['g1-1'], 'k': 99},
        '/history': {'user': 'u2'},
        '/search': {'text': 'post'},
    }

    def shows_the_fee():
        client.model.refresh()
        texts = [client.ask(path, **body).text for path, body in requests.items()]
        for name, *flags in map(str.split, commands):
            texts.append(recdcl(name, SHOP, *flags, '-k', 99).out)
        return {FEE in text for text in texts}

    with serving(SHOP) as client:
        assert shows_the_fee() == {True}
        assert recdcl('rules', SHOP, '--hide', FEE, '--json').json == {'deny': [FEE]}
        assert shows_the_fee() == {False}
        assert client.get('/rules').json() == {'deny': [FEE]}
        (SHOP / 'rules.json').write_text('{')
        assert shows_the_fee() == {False}
        assert 'is damaged' in recdcl('rules', SHOP).err


def test_a_request_adds_to_the_stored_rules_but_cannot_lift_them(rec):
    rules = {'where': ['price<4'], 'max_per': {'group': 2}}
    expected = rec.recommend('u1', 99, **rules, deny='g1-1')
    rec.set_rules(**rules, exclude_known=True)
    found = rec.recommend(
        'u1',
        99,
        max_per={'group': 50},
        where='price>0',
        deny='g1-1',
        exclude_known=False,
    )
    pd.testing.assert_frame_equal(found, expected)
    assert not DEAR & set(rec.similar_items('g1-1', 99)['item'])
    assert rec.recommend('u1', 99, max_per={'group': 1})['item'].str[:2].is_unique


def test_rules_outlast_an_update_a_rollback_and_a_new_training(rec):
    rec.save(SHOP)
    nightly = Recommender.load(SHOP)
    rec.set_rules(deny=[FEE, 'not yet'], upcoming=True).save(SHOP)
    news = LOG.tail(2).assign(item='not yet', timestamp=LOG['timestamp'].max() + DAY)
    nightly.update(news).set_rules(where={'group': ['g1', 'PO', 'no']}).save(SHOP)
    rules = {'deny': [FEE, 'not yet'], 'where': ['group=g1|PO|no']}
    anew = Recommender('pop', verbose=False)
    for model in (
        nightly,
        Recommender.load(SHOP),
        Recommender.rollback(SHOP),
        anew.fit(LOG, items=ITEMS, out=SHOP, overwrite=True),
    ):
        assert model.rules_ == rules
        assert set(model.recommend('u1', 99)['item'].str[:2]) == {'g1'}
    anew.save('copy')
    assert Recommender.load('copy').rules_ == rules


def test_a_training_without_a_rules_column_is_refused_before_it_starts(rec, recdcl):
    rec.set_rules(where='price<4').save(SHOP)
    before = {file: file.read_bytes() for file in SHOP.glob('[!.]*')}
    anew = Recommender('pop', verbose=False)
    with pytest.raises(InputError, match='could not obey a stored rule'):
        anew.fit(LOG, out=SHOP, overwrite=True)
    assert not anew.__sklearn_is_fitted__()
    with pytest.raises(InputError, match="could not obey.*'price'"):
        anew.fit(LOG, items=ITEMS[['item', 'group']]).save(SHOP, overwrite=True)
    assert {file: file.read_bytes() for file in SHOP.glob('[!.]*')} == before
    assert recdcl('rules', SHOP, '--clear', 'where').out == 'No rules are stored.\n'
    anew.save(SHOP, overwrite=True)


def test_the_command_changes_the_rules_that_it_names(rec, recdcl):
    rec.save(SHOP)
    recdcl('rules', SHOP, '--hide', 'g0-1', '--hide', FEE, '--promote', 'price<1')
    recdcl('rules', SHOP, '--promote-share', 0.2, '--max-per', 'group=3')
    found = recdcl('rules', SHOP, '--unhide', 'g0-1', '--clear', 'promote', '--json')
    assert found.json == {'deny': [FEE], 'max_per': {'group': 3}}
    assert 'is not hidden' in recdcl('rules', SHOP, '--unhide', 'g0-1').err


@pytest.mark.parametrize(
    ('rules', 'message'),
    [
        ({'hide': [FEE]}, 'rule'),
        ({'candidates': [FEE]}, 'Store them as allow'),
        ({'deny': {'u1': [FEE]}}, 'holds for all users'),
        ({'where': 'colour=red'}, 'colour'),
        ({'max_per': {'group': 0}}, 'at least 1'),
        ({'max_per': 'group=2'}, 'a column and a number'),
        ({'variety': 2}, 'variety.*at most 1'),
        ({'promote_share': 0.2}, 'needs promote'),
    ],
)
def test_a_bad_rule_is_refused_and_changes_nothing(rec, rules, message):
    with pytest.raises(InputError, match=message):
        rec.set_rules(**rules)
    assert rec.rules_ == {}


def test_rules_of_format_1_open(rec):
    rec.save(SHOP)
    shutil.copy(Path(__file__).parents[1] / 'formats/rules-1.json', SHOP / 'rules.json')
    loaded = Recommender.load(SHOP)
    assert loaded.rules_ == {'deny': [FEE], 'where': ['price<4'], 'variety': 0.2}
    (SHOP / 'rules.json').write_text(json.dumps({'format_version': 99}))
    with pytest.raises(InputError, match='Upgrade'):
        Recommender.load(SHOP)


@pytest.mark.parametrize('ending', ['csv', 'parquet', 'jsonl', 'xlsx'])
def test_a_mailing_file_has_a_row_for_each_customer(rec, recdcl, ending):
    rec.set_rules(allow=['g0-1', 'g0-2', 'g1-5']).save(SHOP)
    flags = f'--all -k 3 --wide --item-columns title,price -o mail.{ending}'
    assert recdcl('recommend', SHOP, *flags.split()).code == 0
    read = {'csv': pd.read_csv, 'parquet': pd.read_parquet, 'xlsx': pd.read_excel}
    path = f'mail.{ending}'
    rows = read[ending](path) if ending in read else pd.read_json(path, lines=True)
    assert rows['user'].tolist() == rec.users_.tolist()
    assert list(rows)[:5] == ['user', 'item_1', 'title_1', 'price_1', 'item_2']
    third = rec.recommend(k=3).query('rank == 3').merge(ITEMS, on=['item', 'title'])
    found = rows.dropna()
    assert 0 < len(found) < len(rows)
    assert found['item_3'].tolist() == third['item'].tolist()
    assert found['price_3'].tolist() == third['price'].tolist()
    guard = "'" if ending == 'csv' else ''
    assert found['title_3'].tolist() == (guard + third['title']).tolist()


def test_the_server_tells_a_client_no_other_id_and_no_flag(rec):
    rec.save(SHOP)
    with serving(SHOP) as client:
        unknown = client.ask('/recommend', user='nobody')
        assert (unknown.status_code, unknown.json()) == (
            404,
            {'error': "Unknown user 'nobody'."},
        )
        assert '--' not in client.ask('/recommend', user='u1', where='price').text
        assert client.get('/recommend').headers['allow'] == 'POST'
        cheap = client.ask('/similar', item='g1-1', where='price<4', k=99).json()
        assert cheap['items'] and not DEAR & {row['item'] for row in cheap['items']}
        last = pd.Timestamp(LOG.query('user == "u1"')['timestamp'].max(), unit='s')
        history = client.ask('/history', user='u1').json()['items']
        assert max(row['last_time'] for row in history) == f'{last.isoformat()}+00:00'

        (tensors,) = SHOP.glob('model-*.safetensors')
        tensors.write_bytes(tensors.read_bytes()[:100])
        client.model.refresh()
        assert client.get('/health').json()['stale']
        assert client.ask('/recommend', user='u1').status_code == 200


def test_a_save_elsewhere_neither_undoes_nor_loses_a_change_of_rules(rec):
    rec.set_rules(deny=FEE, variety=0.2).save(SHOP)
    nightly = Recommender.load(SHOP).set_rules(variety=None)
    nightly.save('backup')
    rec.set_rules(deny=[FEE, 'g0-1']).save(SHOP)
    nightly.save(SHOP, overwrite=True)
    assert Recommender.load(SHOP).rules_ == {'deny': [FEE, 'g0-1']}


def test_lists_go_on_when_a_sale_ends_and_after_a_rollback(rec):
    plain = rec.recommend('u1')
    sale = pd.DataFrame({'item': ['g3-0'], 'sale_price': [2]})
    rec.save(SHOP)
    rec.update(items=sale).set_rules(promote='sale_price>0').save(SHOP)
    assert rec.recommend('u1').query('promoted')['item'].tolist() == ['g3-0']
    lists = rec.update(items=sale.assign(sale_price='<clear>')).recommend('u1')
    pd.testing.assert_frame_equal(lists, plain.assign(promoted=False, reason=''))
    assert Recommender.rollback(SHOP).recommend('u1')['promoted'].sum() == 1


def test_a_row_of_all_candidates_is_as_wide_as_the_longest_list(rec):
    row = rec.recommend(candidates={'u1': ['g0-1', 'g0-2']}, k=None, wide=True)
    assert list(row) == ['user', 'item_1', 'title_1', 'item_2', 'title_2']


def test_one_request_serves_users_and_strangers(rec):
    rec.save(SHOP)
    with serving(SHOP) as client:
        answer = client.ask('/recommend', users=['u1'], histories={'zed': ['g2-1']})
    known, stranger = answer.json()['results']
    expected = rec.recommend_from_items(['g2-1'])['item'].tolist()
    assert (known['user'], stranger['user']) == ('u1', 'zed')
    assert [row['item'] for row in stranger['items']] == expected
