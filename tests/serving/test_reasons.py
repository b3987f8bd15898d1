import re
from pathlib import Path

import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.models import topics
from pyg_recdcl.models.solved.simple_lists import RecentPop
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.serving.query.explainer import main_reasons
from tests.helpers import DAY, shop_log

NOW = 1_700_006_400 + 100 * DAY


def sales(item, users, days_ago, quantity=1):
    users = [f'u{user}' for user in users]
    time = NOW - days_ago * DAY
    return pd.DataFrame(
        {'user': users, 'item': item, 'timestamp': time, 'quantity': quantity}
    )


LOG = pd.concat(
    [
        shop_log(80).assign(quantity=1),
        sales('hit', range(30), 0),
        sales('faded', range(70), 36),
        sales('faded', range(7), 40),
        sales('waning', range(40), 20),
        sales('slow', [5], 2),
        sales('faulty', range(40), 3),
        sales('faulty', range(38), 1, quantity=-1),
    ]
)


def fit(model='recdcl', log=LOG, **settings):
    if model.startswith('recdcl'):
        settings |= {'epochs': 0, 'embedding_dim': 8}
    return Recommender(model, verbose=False, **settings).fit(log)


def signals(rec, item, user='u75'):
    return rec.explain(user, item).query('source == "signal"')['reason'].tolist()


@pytest.fixture(scope='module')
def shop():
    return fit('recdcl-hybrid', repeats=True, trend_half_life=7 * DAY)


@pytest.mark.parametrize(
    ('item', 'said'),
    [
        ('hit', {'popular this week (30 customers)', 'new (first seen today)'}),
        ('waning', {'popular this month (40 customers)'}),
        ('slow', {'1 customer this week', 'less known (1 customer so far)'}),
        ('faulty', {'2 customers this week', 'no customer came back for it'}),
        (
            'faded',
            {
                'no customer this month',
                'a best-seller (70 customers in all)',
                'first seen 40 days ago',
                '7 of 70 customers came back for it',
            },
        ),
    ],
)
def test_each_signal_says_what_was_planted(shop, item, said):
    assert said <= set(signals(shop, item))


def test_every_count_is_the_logs_and_the_parts_add_up(shop):
    kept = LOG.groupby(['user', 'item']).filter(lambda rows: rows['quantity'].sum() > 0)
    periods = {'this week': 7, 'this month': 30, 'so far': 999, 'in all': 999}
    for item, score in shop.recommend('u75', k=99)[['item', 'score']].to_numpy():
        parts, checked = shop.explain('u75', item), 0
        assert parts['contribution'].sum() == pytest.approx(score, abs=1e-4)
        for reason in parts['reason']:
            for days in (days for name, days in periods.items() if name in reason):
                recent = kept[kept['timestamp'] > NOW - days * DAY]
                counts = recent.groupby('item')['user'].nunique()
                said = re.search(r'(\w+) customer', reason)[1].replace('no', '0')
                assert int(said) == counts.get(item, 0)
                if reason.startswith(('popular', 'a best-seller')):
                    assert (counts >= counts[item]).mean() <= 0.1
                checked += 1
        assert checked == 2


def test_what_sells_leads_only_where_it_sells_unusually_well():
    rec = fit(trend_half_life=7 * DAY)
    leaders = {}
    for item in rec.recommend('u75', k=10)['item']:
        parts = rec.explain('u75', item).query('source in ["item", "signal"]')
        leaders[item] = parts['reason'][parts['contribution'].idxmax()]
    assert leaders['hit'].startswith(('popular this week', 'new'))
    assert sum(reason.startswith('bought') for reason in leaders.values()) >= 3
    faded = rec.explain('u75', 'faded')
    assert faded.set_index('reason')['contribution']['no customer this month'] < 0
    assert 'no customer this month' not in main_reasons(faded)


def test_an_item_counts_against_the_item_of_a_usual_purchase():
    graph = InteractionGraph(torch.tensor([[0, 1, 2, 0], [0, 0, 0, 1]]), 3, 3)
    scorer, usual = RecentPop(3, 3).scorer(graph), (3 * 3 + 1 * 1) / 4
    for item, buyers in enumerate([3, 1, 0]):
        assert scorer.explain(0, item).reasons == pytest.approx(
            {topics.ALL_TIME: buyers - usual, topics.USUAL_ITEM: usual}
        )


@pytest.mark.parametrize(
    ('model', 'settings', 'of_hit', 'of_faded'),
    [
        (
            'recent-pop',
            {'trend_half_life': DAY},
            'popular today (30 customers)',
            'no customer this month',
        ),
        ('own-purchases', {}, 'popular lately (30 customers)', 'no customer lately'),
        (
            'sequential-rules',
            {},
            'a best-seller (30 customers in all)',
            'a best-seller (70 customers in all)',
        ),
    ],
)
def test_simple_lists_say_the_truth_too(model, settings, of_hit, of_faded):
    rec = fit(model, **settings)
    assert signals(rec, 'hit') == [of_hit]
    assert signals(rec, 'faded') == [of_faded]


def test_a_stored_model_of_the_earlier_design_says_counts_that_add_up():
    rec = Recommender.load(Path(__file__).parents[1] / 'formats' / 'v2' / 'run')
    buyers = rec.known_items()['item'].value_counts()
    for user, item, score in rec.recommend(rec.users_[:1])[
        ['user', 'item', 'score']
    ].to_numpy():
        parts = rec.explain(user, item)
        assert parts['contribution'].sum() == pytest.approx(score, abs=1e-4)
        assert parts['source'].tolist()[-2:] == ['base', 'user']
        said = ' '.join(parts['reason'])
        assert re.search(
            rf'\b{buyers.get(item, "no")} customers? (so far|in all)', said
        )


def test_times_that_are_no_dates_have_no_weeks():
    rec = fit(log=LOG.assign(timestamp=(LOG['timestamp'] - NOW) // DAY + 100))
    said = signals(rec, 'hit')
    assert 'popular lately (30 customers)' in said
    assert not re.search('week|month|day', ' '.join(said))


@pytest.mark.parametrize(
    ('sizes', 'expected'),
    [
        ([0.3, 0.2, 1.0, 0.1], ['popular', 'bought a']),
        ([0.19, 0.1, 1.0, 0.1], ['popular']),
        ([1.0, 0.5, 0.4, 0.1], ['bought a', 'bought b']),
        ([0.5, 0.1, -1.0, 1.0], ['bought a']),
        ([0.0, -1.0, -1.0, -1.0], []),
    ],
)
def test_the_main_reasons_are_the_largest_without_the_negligible(sizes, expected):
    reasons = ['bought a', 'bought b', 'popular', 'no customer today', 'usual', 'own']
    sources = ['item', 'item', 'signal', 'signal', 'base', 'user']
    parts = {'source': sources, 'contribution': [*sizes, 9.0, 9.0], 'reason': reasons}
    assert main_reasons(pd.DataFrame(parts)) == expected


@pytest.mark.parametrize('model', ['hybrid', 'earlier', 'ials', 'ease', 'recent-pop'])
@pytest.mark.parametrize('size', [1, 3])
def test_a_baskets_parts_add_up_to_its_scores(shop, model, size):
    if model == 'earlier':
        rec = Recommender.load(Path(__file__).parents[1] / 'formats' / 'v2' / 'run')
    elif model == 'hybrid':
        rec = shop
    else:
        rec = fit(model, **{} if model == 'recent-pop' else {'regularization': 5.0})
    basket = rec.items_[:size].tolist()
    listed = rec.recommend_from_items(basket, k=3)
    for item, score in listed[['item', 'score']].to_numpy():
        parts = rec.explain_from_items(basket, item)
        assert parts['contribution'].sum() == pytest.approx(score, abs=1e-4)
        of_items = parts.query('source == "item"').set_index('item')['contribution']
        assert sorted(of_items.index) == sorted(basket)
        assert of_items.is_monotonic_decreasing
        if model == 'ease':  # It is linear, so a part is that item's score alone.
            alone = rec.recommend_from_items(basket[:1], None, candidates=[item])
            assert of_items[basket[0]] == pytest.approx(alone['score'][0], abs=1e-5)
