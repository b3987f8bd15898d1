"""Pairs, candidates, filters and new events, against plain lists."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from tests.helpers import DAY, item_titles, shop_log

LOG = shop_log()
ITEMS = item_titles(12).assign(
    brand=['Acme', 'Zen', 'Ox'] * 16,
    price=np.arange(48) + 0.5,
    tags=[f'all|t{n % 4}' for n in range(48)],
)


@pytest.fixture(scope='module')
def shop():
    rec = Recommender(
        'recdcl-hybrid', embedding_dim=8, epochs=0, split='none', verbose=False
    )
    return rec.set_params(half_life=20 * DAY, history_half_life=10 * DAY).fit(
        LOG, items=ITEMS
    )


def items(frame):
    return frame['item'].tolist()


def everything(shop, user):
    lists = shop.recommend(user, k=999)
    return lists.merge(ITEMS.drop(columns='title'), how='left')


def test_pairs_keep_their_order_and_have_the_scores_of_the_lists(shop):
    lists = shop.recommend(['u0', 'u7'], k=5).sample(frac=1, random_state=0)
    pairs = pd.concat(
        [lists, lists[:1], pd.DataFrame({'user': ['nobody'], 'item': ['g0-0']})]
    )
    scored = shop.predict(pairs[['user', 'item']])
    assert (
        scored[['user', 'item']].to_numpy().tolist()
        == pairs[['user', 'item']].to_numpy().tolist()
    )
    np.testing.assert_allclose(scored['score'], pairs['score'], rtol=1e-5)
    assert len(shop.predict(pairs, on_unknown='skip')) == 11
    with pytest.raises(InputError, match="Unknown user 'nobody'"):
        shop.predict(pairs['user'], pairs['item'], on_unknown='raise')


def test_pairs_are_scored_across_chunks(shop, monkeypatch):
    expected = shop.predict(LOG[::7])
    monkeypatch.setattr('pyg_recdcl.serving.query.user_scores._SCORES_AT_ONCE', 500)
    pd.testing.assert_frame_equal(shop.predict(LOG[::7]), expected, atol=1e-4)


@pytest.mark.parametrize('as_frame', [False, True])
def test_each_user_has_lists_of_their_own(shop, as_frame):
    first, other = items(shop.recommend('u0', 5)), items(shop.recommend('u1', 3))
    own = (
        pd.DataFrame({'user': 'u0', 'item': first[:2]})
        if as_frame
        else {'u0': first[:2]}
    )
    assert items(shop.recommend(['u0', 'u1'], 3, deny=own)) == first[2:] + other
    assert items(shop.recommend(['u0', 'u1'], 3, allow=own)) == first[:2] + other
    assert items(shop.recommend(candidates=own)) == first[:2]


def test_a_dictionary_of_stock_stands_for_its_keys(shop):
    first = items(shop.recommend('u0', 2))
    assert items(shop.recommend('u0', allow=dict.fromkeys(first, 3))) == first


def test_candidates_are_put_in_order_even_if_the_user_has_them(shop):
    candidates = [*items(shop.known_items('u0'))[:2], 'g1-1', 'g2-2']
    expected = shop.predict('u0', candidates).sort_values('score', ascending=False)
    assert items(shop.recommend('u0', None, candidates=[*candidates, '?'])) == items(
        expected
    )


@pytest.mark.parametrize(
    ('where', 'condition'),
    [
        ({'brand': 'acme'}, 'brand == "Acme"'),
        (['Brand = Acme|Zen', 'price<20'], 'brand in ["Acme", "Zen"] and price < 20'),
        ('brand!=Ox', 'brand != "Ox"'),
        ('tags=t1', 'tags == "all|t1"'),
        ({'price': 20.5}, 'price == 20.5'),
    ],
)
def test_conditions_on_the_item_table(shop, where, condition):
    expected = items(everything(shop, 'u0').query(condition))[:6]
    assert items(shop.recommend('u0', 6, where=where)) == expected != []


@pytest.mark.parametrize('column', ['brand', 'tags'])
def test_at_most_so_many_of_one_category(shop, column):
    lists = everything(shop, 'u0')
    kept = lists[lists[column].isna() | (lists.groupby(column).cumcount() < 2)]
    assert items(shop.recommend('u0', 12, max_per={column: 2})) == items(kept)[:12]


def test_columns_are_stored_and_follow_an_update(shop):
    shop.save('run')
    rec = Recommender.load('run').update(
        items=pd.DataFrame({'item': ['new', 'g1-0'], 'brand': 'Novo'})
    )
    assert set(items(rec.recommend('u0', where='brand=Novo'))) == {'new', 'g1-0'}
    assert 'g1-0' in items(rec.recommend('u0', where='price=12.5'))


@pytest.mark.parametrize(
    ('rule', 'message'),
    [
        ({'where': 'brnd=x'}, "Did you mean 'brand'"),
        ({'where': 'cheap'}, 'conditions such as'),
        ({'where': 'brand<3'}, 'compares numbers'),
        ({'max_per': {'brand': 0}}, 'at least 1'),
        ({'popularity': float('nan')}, 'finite number'),
        ({'k': None}, 'k must be'),
    ],
)
def test_a_bad_rule_is_explained(shop, rule, message):
    with pytest.raises(InputError, match=message):
        shop.recommend('u0', **rule)


def test_the_dial_moves_lists_by_popularity(shop):
    buyers = LOG.groupby('item')['user'].nunique()
    means = [
        shop.recommend(k=3, popularity=p)['item'].map(buyers).mean() for p in (-1, 0, 1)
    ]
    assert means[0] < means[1] < means[2]


def test_a_stranger_with_a_users_dated_history_is_served_like_that_user(shop):
    events = LOG[LOG['user'] == 'u3']
    expected = shop.predict('u3', shop.items_).set_index('item')['score']

    def error(history):
        lists = shop.recommend_from_items(history, 999, exclude_known=False)
        return (lists.set_index('item')['score'] - expected).abs().max()

    assert error(events) < 0.05 * expected.std() < error(items(events))
    dated = [{'item': item, 'time': time} for _, item, time in events.to_numpy()]
    assert error(dated) == pytest.approx(error(events), abs=1e-5)


def test_a_bad_history_gets_what_is_popular_now_and_ends_no_batch(shop):
    events = pd.DataFrame(
        {'user': ['a', 'b', 'c', 'a'], 'item': ['g1-7', 'unheard of', None, 'g1-8']}
    )
    lists = shop.recommend_from_items(events, k=1).set_index('user')
    assert lists['source'].to_dict() == {'a': 'model', 'b': 'popular', 'c': 'popular'}
    assert lists['item']['a'].startswith('g1')
    nobody = shop.recommend_from_items([], k=1)
    assert nobody[['item', 'source']].to_numpy().tolist() == [
        [lists['item']['b'], 'popular']
    ]
    assert nobody['item'][0].split('-')[1] in (
        '9',
        '10',
        '11',
    )  # In fashion at the end.
    mixed = {'a': ['g1-7'], 'b': [{'item': 'g1-7', 'time': 'soon'}]}
    assert shop.recommend_from_items(mixed, k=1)['source'].tolist() == [
        'model',
        'popular',
    ]


def test_newest_events_count_at_once_and_are_not_kept(shop):
    before, news = shop.recommend(['u0', 'u4'], 5), [f'g2-{n}' for n in range(5, 11)]
    after = shop.recommend(['u0', 'u4'], 5, events={'u0': news})
    assert 'g2-11' in items(after[:5])
    assert not {*news, *items(shop.known_items('u0'))} & set(items(after[:5]))
    pd.testing.assert_frame_equal(after[5:], before[5:], atol=1e-4)
    pd.testing.assert_frame_equal(shop.recommend(['u0', 'u4'], 5), before)


def test_a_new_return_is_never_offered(shop):
    best = items(shop.recommend('u0', 1))
    events = pd.DataFrame({'user': 'u0', 'item': best, 'quantity': -1})
    assert best[0] not in items(
        shop.recommend(events=events, k=99, exclude_known=False)
    )


def test_the_commands_take_the_same_rules(shop, recdcl):
    shop.save('run')
    Path('own.csv').write_text('user,item\nu0,g0-9\nu0,g0-10\nu0,g0-11\nu1,g1-3\n')
    own = pd.read_csv('own.csv')
    for flags, expected in [
        (
            '--user u0 --where price<30 --max-per brand=1 --popularity -1',
            shop.recommend('u0', where='price<30', max_per={'brand': 1}, popularity=-1),
        ),
        ('--candidates own.csv', shop.recommend(candidates=own)),
        ('--user u0 --deny own.csv', shop.recommend('u0', deny=own)),
        ('--histories own.csv', shop.recommend_from_items(own)),
        ('--events own.csv', shop.recommend(events=own)),
        ('--user u0 --item g2-9', shop.recommend('u0', events=['g2-9'])),
    ]:
        rows = recdcl('recommend', 'run', *flags.split(), '--json').json[
            'recommendations'
        ]
        assert rows == expected.to_dict('records')
    assert recdcl('score', 'run', 'own.csv').out == shop.predict(own).to_csv(
        index=False, lineterminator='\n'
    )


def test_the_command_offers_known_items_if_the_model_has_repeats(recdcl):
    rec = Recommender('own-purchases', repeats=True, verbose=False).fit(LOG, out='run')
    rows = recdcl('recommend', 'run', '--user', 'u0', '-k', 1, '--json').json[
        'recommendations'
    ]
    assert rows[0]['item'] in items(rec.known_items('u0'))
