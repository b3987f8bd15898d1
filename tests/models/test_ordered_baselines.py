"""Sequential rules and TIFU-KNN, against their formulas."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.data.event_log import EventLog
from pyg_recdcl.models.solved.sequential_rules import SequentialRules
from pyg_recdcl.models.solved.tifu_knn import TIFUKNN
from pyg_recdcl.nn.graph import InteractionGraph

USERS, ITEMS = 14, 9
RNG = np.random.default_rng(0)
# The last user has no events, and some events come twice.
EVENTS = pd.DataFrame(
    RNG.integers([USERS - 1, ITEMS, 12], size=(150, 3)),
    columns=['user', 'item', 'time'],
)
WEIGHT = RNG.uniform(0.5, 2, (USERS, ITEMS))


@pytest.fixture(scope='module')
def graph():
    edges = EVENTS.groupby(['user', 'item'], sort=False)['time'].agg(['min', 'max'])
    pairs, times = np.array(edges.index.tolist()).T, torch.tensor(edges.to_numpy()).T
    events = torch.tensor(EVENTS.to_numpy()).T
    return InteractionGraph(
        torch.tensor(pairs),
        USERS,
        ITEMS,
        torch.tensor(WEIGHT[*pairs]),
        {'time': times[0], 'last_time': times[1]},
        event_log=EventLog(events[:2], events[2]),
    )


def baskets_of(user):
    """A vector for each visit, the oldest first."""
    visits = EVENTS[EVENTS['user'] == user].groupby('time')['item']
    return [np.isin(range(ITEMS), items) * WEIGHT[user] for _, items in visits]


def check(model, graph, expected):
    model.solve(graph)
    scorer, users = model.scorer(graph), torch.arange(USERS - 1)
    for scores in scorer(users), scorer.score_histories(graph.dated_rows.select(users)):
        np.testing.assert_allclose(scores, expected, rtol=1e-4, atol=1e-6)
    for item in range(ITEMS):
        assert scorer.explain(2, item).total() == pytest.approx(expected[2][item], 1e-4)


@pytest.mark.parametrize(('window', 'neighbors'), [(1, 9), (3, 4)])
def test_sequential_rules_follow_their_formula(graph, window, neighbors):
    histories = [baskets_of(user) for user in range(USERS - 1)]
    rules = np.zeros((ITEMS, ITEMS))
    for baskets in histories:
        for (s, earlier), (t, later) in product(enumerate(baskets), repeat=2):
            if 0 < t - s <= window:
                rules += np.outer(earlier, later) / (t - s)
    rules[rules < np.sort(rules)[:, [-neighbors]]] = 0
    buyers = EVENTS.groupby('item')['user'].nunique().to_numpy()
    expected = [b[-1] @ rules + 1e-3 * buyers / buyers.max() for b in histories]
    check(SequentialRules(USERS, ITEMS, window, neighbors), graph, expected)


def test_without_order_the_rules_count_common_users(graph):
    bare = InteractionGraph(graph.edge_index, USERS, ITEMS)
    rows = bare.user_items.to_dense()[:-1]
    rules, buyers = (rows.T @ rows).fill_diagonal_(0), rows.sum(0)
    expected = rows @ rules + 1e-3 * buyers / buyers.max()
    check(SequentialRules(USERS, ITEMS), bare, expected.numpy())


@pytest.mark.parametrize(('groups', 'neighbors'), [(1, 99), (3, 4), (20, 2)])
def test_tifu_knn_follows_its_formula(graph, groups, neighbors):
    def faded_mean(vectors, decay):
        return np.mean([v * decay**n for n, v in enumerate(vectors)], axis=0)

    def vector(user):
        baskets = baskets_of(user)[::-1]
        size = math.ceil(len(baskets) / groups)
        cut = [baskets[n : n + size] for n in range(0, len(baskets), size)]
        return faded_mean([faded_mean(group, 0.8) for group in cut], 0.5)

    vectors = np.array([vector(user) for user in range(USERS - 1)])
    nearest = np.linalg.norm(vectors[:, None] - vectors, axis=2).argsort()[
        :, :neighbors
    ]
    expected = 0.6 * vectors + 0.4 * vectors[nearest].mean(axis=1)
    check(TIFUKNN(USERS, ITEMS, neighbors, 0.6, 0.8, 0.5, groups), graph, expected)


@pytest.mark.parametrize('name', ['sequential-rules', 'tifu-knn'])
def test_the_search_finds_a_planted_order(name):
    """Everyone walks round one ring of items, so the next is known from the last."""
    walks = [(u, (u + step) % 100, step) for u in range(200) for step in range(10)]
    log = pd.DataFrame(walks, columns=['user', 'item', 'time'])
    rec = Recommender(name, split='time', verbose=False).fit(log)
    assert rec.report_['test']['recall@10'] > 0.9
    assert rec.report_['settings']['neighbors'] >= 1
