"""A title names an item wherever an id does, and a rule must match something."""

import copy
import json
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError, UnknownIdError
from tests.helpers import shop_log
from tests.servers import serving

SHOP = Path('shop')
LOG = shop_log(40).replace({'g0-5': 'POST', 'g0-6': 'DOT'})
TITLES = {
    'POST': 'POSTAGE',
    'DOT': 'DOTCOM POSTAGE',
    'g1-1': "50's  Café tin",
    'g1-2': 'Mug',
    'g1-3': 'Mug',
    'g1-4': '1917',
    'g1-5': 'g1-6',
}
ITEMS = pd.DataFrame({'item': LOG['item'].unique()}).assign(
    title=lambda t: t['item'].map(TITLES).fillna('Thing ' + t['item']),
    brand=lambda t: t['item'].str[0].map({'g': 'Acme'}).fillna('Zenith'),
)


@pytest.fixture(scope='module')
def fitted():
    return Recommender('ease', regularization=5.0, verbose=False).fit(LOG, items=ITEMS)


@pytest.fixture
def rec(fitted):
    return copy.copy(fitted)


def test_a_title_gives_the_answers_of_its_id(rec, recdcl):
    rec.save(SHOP)

    def answers(item):
        Path('list.txt').write_text(item, encoding='utf-8')
        commands = [
            ['recommend', '--item', item],
            ['recommend', '--user', 'u2', '--item', item],
            ['recommend', '--user', 'u2', '--candidates', 'list.txt'],
            ['similar', '--item', item],
            ['together', '--item', item, '--item', 'g1-7'],
            ['explain', '--user', 'u1', '--item', item],
            ['explain', '--history', item, '--item', 'g1-7'],
        ]
        found = [recdcl(name, SHOP, *flags) for name, *flags in commands]
        assert {result.code for result in found} == {0}
        Path('pairs.csv').write_text(f'user,item\nu1,{item}\n', encoding='utf-8')
        (pair,) = recdcl('score', SHOP, 'pairs.csv', '--json').json['scores']
        return [result.out for result in found], float(pair['score'])

    assert answers('50\u2019s cafe TIN') == answers('g1-1')


def test_an_id_goes_first_and_a_shared_or_numeric_title_names_nothing(rec):
    assert set(rec.similar_items('g1-6')['query']) == {'g1-6'}
    with pytest.raises(UnknownIdError, match="Unknown item '1917'"):
        rec.similar_items('1917')
    with pytest.raises(UnknownIdError, match=r'2 items.*g1-2 \(Mug\)') as caught:
        rec.similar_items('mug')
    assert 'g1-2' not in caught.value.for_clients


def test_the_command_hides_by_title_stores_the_id_and_shows_both(rec, recdcl):
    rec.save(SHOP)
    assert recdcl('rules', SHOP, '--hide', 'Later').code == 2
    assert recdcl('rules', SHOP, '--hide', 'Later', '--upcoming').code == 0
    assert recdcl('rules', SHOP, '--hide', 'POSTAGE').out.splitlines() == [
        'deny: ["Later", "POST"]',
        '  Later: no such item yet',
        '  POST (POSTAGE)',
    ]
    listed = Recommender.load(SHOP).recommend('u1', 99, exclude_known=False)
    assert set(ITEMS['item']) - set(listed['item']) == {'POST'}
    shown = recdcl('rules', SHOP, '--unhide', 'postage', '--json')
    assert shown.json == {'deny': ['Later']}


@pytest.mark.parametrize(
    ('rules', 'message'),
    [
        ({'deny': ['g1-1', 'POSTGE']}, r'nearest are POST \(POSTAGE\).*--upcoming'),
        ({'allow': 'dotcom'}, r'nearest are DOT \(DOTCOM POSTAGE\)'),
        ({'deny': 'Mug'}, r'names 2 items.*g1-3 \(Mug\)'),
        ({'where': 'brand=Acne'}, "No item meets.*'Acme'.*--upcoming"),
        ({'where': ['brand=Acme', 'brand=Zenith']}, 'No item meets where'),
        ({'promote': {'brand': 'Zen'}}, "No item meets promote.*'Zenith'"),
    ],
)
def test_a_rule_that_matches_nothing_is_refused_unless_it_is_upcoming(
    rec, rules, message
):
    with pytest.raises(InputError, match=message):
        rec.set_rules(**rules)
    assert rec.rules_ == {}
    assert rec.set_rules(**rules, upcoming=True).rules_.keys() == rules.keys()


def test_an_upcoming_title_hides_its_product_once_it_comes(rec):
    rec.set_rules(deny='Gift card', upcoming=True)
    new = pd.DataFrame({'item': ['n1', 'n2'], 'title': ['Gift Card', 'Gift box']})
    listed = rec.update(items=new).recommend('u1', 99)
    assert set(listed['item']) & {'n1', 'n2'} == {'n2'}


def test_stored_titles_and_unknown_ids_of_earlier_releases_hold(rec):
    rec.save(SHOP)
    record = {'format_version': 1, 'rules': {'deny': ['POSTAGE', 'Mug', 'gone']}}
    (SHOP / 'rules.json').write_text(json.dumps(record))
    expected = rec.recommend('u1', 99, deny=['POST', 'g1-2', 'g1-3'])
    assert_frame_equal(Recommender.load(SHOP).recommend('u1', 99), expected)
    with serving(SHOP) as client:
        assert client.ask('/items', items=['POSTAGE', 'gone']).json() == {
            'items': [{'item': 'POST', 'title': 'POSTAGE', 'hidden': True}],
            'unknown': ['gone'],
        }
        found = client.ask('/search', text='postage').json()
        assert (found['num_items'], found['items'][0]['item']) == (1, 'DOT')
        both = client.ask('/explain', user='u1', history=['g1-1'], item='DOT')
        assert both.status_code == 422
