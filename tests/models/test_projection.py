import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.models.solved import projection
from pyg_recdcl.models.solved.ease import SparseEASE
from pyg_recdcl.models.solved.projection import LowRankProjection, item_item_weights
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import IALS
from tests.helpers import random_edges

GRAPH = InteractionGraph(random_edges(90, 60, 900), 90, 60)
X = GRAPH.user_items.to_dense()
USERS = torch.arange(90)
NARROW = {'model': 'recdcl', 'embedding_dim': 32, 'epochs': 0, 'verbose': False}


def companions():
    """Items are bought two by two, and the pairs have nothing to do with each other."""
    users, pairs = random_edges(400, 80, 2400).tolist()
    items = [2 * pair + side for side in (0, 1) for pair in pairs]
    return pd.DataFrame({'user': 2 * users, 'item': items})


def fitted_ials(size):
    torch.manual_seed(0)
    model = IALS(90, 60, size, regularization=5, confidence=5)
    for _ in range(100):
        model.iterate(GRAPH)
    return model.scorer(GRAPH)


def folded(base, weight=3, iterations=2):
    module = LowRankProjection(*base.item_emb.shape, weight)
    module.fit(base, iterations)
    return module


def blend(base, weight=3):
    return base(USERS) + weight * X @ item_item_weights(GRAPH).to_dense()


def test_the_scores_are_the_truncated_svd_of_the_blend():
    base = fitted_ials(6)
    left, values, right = torch.linalg.svd(blend(base).double())
    expected = (left[:, :6] * values[:6] @ right[:6]).float()
    scores = folded(base, iterations=300)(base)(USERS)
    torch.testing.assert_close(scores, expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize('size', [60, 128])
def test_vectors_as_wide_as_the_catalogue_lose_nothing(size):
    base = fitted_ials(size)
    scores = folded(base)(base)(USERS)
    torch.testing.assert_close(scores, blend(base), atol=1e-3, rtol=0)


def test_without_weight_the_vectors_stay_where_they_were():
    base = fitted_ials(6)
    scorer = folded(base, weight=0)(base)
    torch.testing.assert_close(scorer.item_emb, base.item_emb, atol=0.02, rtol=0)
    torch.testing.assert_close(scorer(USERS), base(USERS), atol=1e-4, rtol=0)


def test_folding_again_keeps_the_meaning_of_each_feature():
    base = fitted_ials(6)
    module = folded(base, iterations=300)
    before = module.item_emb.clone()
    base.user_emb, base.item_emb = base.user_emb.flip(1), base.item_emb.flip(1)
    module.fit(base)
    torch.testing.assert_close(module.item_emb, before, atol=1e-3, rtol=0)


def test_a_known_history_gets_the_known_vector_and_parts_that_add_up():
    base = fitted_ials(6)
    scorer = folded(base)(base)
    vectors = scorer.embed_histories(GRAPH.user_items)
    torch.testing.assert_close(vectors, scorer.user_emb, atol=1e-3, rtol=0)
    parts = scorer.explain(4, 7).parts
    assert float(parts.sum()) == pytest.approx(float(scorer(USERS)[4, 7]), abs=1e-3)


def test_with_fewer_users_than_features_a_new_user_is_not_magnified():
    graph = InteractionGraph(random_edges(30, 300, 750), 30, 300)
    strangers = InteractionGraph(random_edges(31, 300, 775), 31, 300).user_items
    ials, linked = IALS(30, 300, 64, 5, confidence=3), LowRankProjection(300, 64, 2)
    ials.solve(graph, 7)
    linked.fit(ials.scorer(graph))
    start = linked(ials.scorer(graph))
    lengths = start.embed_histories(strangers).norm(dim=1)
    assert 0 < lengths.mean() < start.user_emb.norm(dim=1).mean()


def test_only_the_most_popular_targets_are_solved():
    whole, cut = SparseEASE(90, 60), SparseEASE(90, 60, max_targets=20)
    whole.solve(GRAPH)
    cut.solve(GRAPH)
    whole, cut = whole.weight_matrix().to_dense(), cut.weight_matrix().to_dense()
    solved = cut.any(0)
    assert solved.sum() == 20
    assert X.sum(0)[solved].min() >= X.sum(0)[~solved].max()
    torch.testing.assert_close(cut[:, solved], whole[:, solved])


@pytest.mark.parametrize(('given', 'solves'), [(None, 2), (2, 2), (0, 0)])
def test_the_tested_and_the_served_model_each_solve_for_links_once(
    monkeypatch, given, solves
):
    made = []

    def counted(graph):
        made.append(graph)
        return item_item_weights(graph)

    monkeypatch.setattr(projection, 'item_item_weights', counted)
    rec = Recommender(link_weight=given, **NARROW).fit(companions())
    assert len(made) == solves
    assert ('projection' in rec.report_['settings']['signals']) == (given != 0)


def test_link_weight_scales_the_ties_and_survives_a_save():
    light, usual, default = (
        Recommender(link_weight=weight, signals='projection', split='none', **NARROW)
        for weight in (0.01, 4, None)
    )
    light.fit(companions()).save('model')
    lists = usual.fit(companions()).recommend()
    pd.testing.assert_frame_equal(default.fit(companions()).recommend(), lists)
    loaded = Recommender.load('model').update(full=True).recommend()
    pd.testing.assert_frame_equal(light.update(full=True).recommend(), loaded)
    assert not loaded['item'].equals(usual.update(full=True).recommend()['item'])


def test_an_update_links_new_items_and_keeps_the_rest():
    rec = Recommender(link_weight=2, **NARROW).fit(companions())
    before = rec.model_.signals['projection'].projection.item_emb.clone()
    new = [(user, item) for user in range(30) for item in (900, 901)]
    rec.update(pd.DataFrame(new, columns=['user', 'item']))
    assert rec.recommend_from_items([900], k=1)['item'].tolist() == [901]
    after = rec.model_.signals['projection'].projection.item_emb[: len(before)]
    assert torch.cosine_similarity(before, after).mean() > 0.9


def test_the_defaults_projection_finds_the_ties_that_factors_miss():
    linked, plain = (
        Recommender(signals=signals, **NARROW).fit(companions()).report_['test']
        for signals in (None, 'ials,propagation,popularity,encoder')
    )
    assert linked['ndcg@20'] > plain['ndcg@20']
