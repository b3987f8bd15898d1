"""Both stages, on a catalogue that is larger than the candidates."""

import copy

import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl import Recommender
from pyg_recdcl.models.retrieval.scorer import RetrievalScorer
from pyg_recdcl.models.solved.simple_lists import OwnPurchases, RecentPop
from tests.models.worlds import World, randomised

WORLD, USERS = World(users=60, items=400, events=2000), torch.arange(60)


@pytest.mark.parametrize('repeats', ['', ',repeats'])
def test_the_ranker_orders_the_best_200_and_the_rest_follow_in_order(repeats):
    model, graph = WORLD.solved('ials,neighbors,trend' + repeats, ranks=True)
    scorer = model.scorer(graph)
    first = RetrievalScorer(scorer.term_set, model.blend, [])
    assert torch.equal(scorer(USERS), first(USERS))
    randomised(model)
    is_open = (WORLD.dense()[3] == 0) | bool(repeats)
    before, after = first(USERS)[3, is_open], scorer(USERS)[3, is_open]
    best, rest = before.argsort(descending=True).split([200, len(before) - 200])
    assert (after[best].diff() > 0).any()
    shift = after[best].min() - before[best].min()
    assert_close(after[rest], before[rest] + shift)


def served(rec):
    """``model_`` is the one that was evaluated."""
    return rec._fitted.model


@pytest.fixture(scope='module')
def fitted():
    rec = Recommender('recdcl-hybrid', embedding_dim=8, epochs=0, verbose=False)
    return rec.fit(WORLD.events.rename(columns={'day': 'timestamp'}))


@pytest.fixture
def rec(fitted):
    rec = copy.deepcopy(fitted)
    served(rec).simple_list.reset_parameters()
    randomised(served(rec))
    return rec


def test_lists_pairs_candidates_and_rules_agree_however_far_down(rec):
    whole = rec.recommend([3], k=400)
    assert len(whole) > 300 and whole['score'].is_monotonic_decreasing
    assert rec.predict(whole[['user', 'item']])['score'].equals(whole['score'])
    some = whole.iloc[[2, 150, 230, 290]]
    others = whole['item'].drop(some.index).tolist()
    for options in ({'candidates': some['item'].tolist()[::-1]}, {'deny': others}):
        found = rec.recommend([3], k=4, **options)
        assert found['item'].tolist() == some['item'].tolist()
        assert found['score'].tolist() == some['score'].tolist()


def test_a_model_that_has_answered_can_be_copied(rec):
    lists = rec.recommend([3, 4])
    pd.testing.assert_frame_equal(copy.deepcopy(rec).recommend([3, 4]), lists)


def test_a_simple_list_is_stored_and_gives_way_again(rec):
    ranked = copy.deepcopy(rec).recommend([3])
    served(rec).simple_list.choose('recent-pop', 5.0)
    rec.save('simple')
    loaded = Recommender.load('simple')
    assert served(loaded).ranker_kind == 'recent-pop'
    last = WORLD.dense(WORLD.events.day + 1, 'max')
    sales = ((last > 0) * 0.5 ** ((41 - last) / 5)).sum(0)
    found = loaded.recommend([3])
    assert found['score'].tolist() == pytest.approx(
        sales[found['item'].tolist()].tolist()
    )
    served(loaded).simple_list.reset_parameters()
    loaded.save('ranked')
    pd.testing.assert_frame_equal(Recommender.load('ranked').recommend([3]), ranked)


@pytest.mark.parametrize(
    ('name', 'half_life', 'simple'),
    [
        ('pop', None, RecentPop(60, 400)),
        ('recent-pop', 5, RecentPop(60, 400, 5)),
        ('own-purchases', 9, OwnPurchases(60, 400, 9)),
    ],
)
def test_a_simple_list_scores_and_explains_and_the_signals_compare(
    name, half_life, simple
):
    model, graph = WORLD.solved('ials,repeats', ranks=True)
    alike = model.scorer(graph).similar_items(USERS)
    model.simple_list.choose(name, half_life)
    scorer = model.scorer(graph)
    assert_close(scorer(USERS), simple.scorer(graph)(USERS))
    items = [int(graph.history(3).col[0]), 398]
    totals = [scorer.explain(3, item).total() for item in items]
    assert totals == pytest.approx(scorer(USERS)[3, items].tolist())
    assert torch.equal(scorer.similar_items(USERS), alike)
