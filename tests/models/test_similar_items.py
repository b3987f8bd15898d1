"""Similar items come from behaviour where there is any, and from features where not."""

import numpy as np
import pandas as pd
import pytest
import torch
import torch.nn.functional as F
from torch.testing import assert_close

from pyg_recdcl import Recommender
from pyg_recdcl.models.retrieval.similarity import ItemSimilarity
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.item_inputs import ItemInputs
from tests.helpers import clustered_frame, group_of, item_titles
from tests.models.worlds import World

MODELS = ['recdcl', 'recdcl-hybrid']
LOG = clustered_frame(120)
WORLD = World(dated=False)
ITEMS = torch.arange(24)
BOUGHT = WORLD.dense().any(0).nonzero().flatten()


def fit(model, items=None):
    settings = {'embedding_dim': 8, 'epochs': 1, 'verbose': False}
    return Recommender(model, **settings).fit(LOG, items=items)


def share_in_group(lists):
    return (lists['query'].str[:2] == lists['item'].str[:2]).mean()


def all_cosines(vectors):
    return F.normalize(vectors) @ F.normalize(vectors).T


@pytest.mark.parametrize('model', MODELS)
def test_a_table_of_prices_leaves_every_neighbour_right(model):
    prices = item_titles(12)[['item']]  # Two items of each group have no buyers.
    prices['price'] = np.random.default_rng(0).uniform(1, 50, len(prices)).round(2)
    rec = fit(model, prices)
    # An item's nine neighbours are exactly the other sold items of its group.
    lists = rec.similar_items(sorted(set(LOG['item'])), k=9)
    assert share_in_group(lists) == 1 and lists['item'].isin(LOG['item']).all()
    assert set(rec.similar_users('u1', k=29)['user'].map(group_of)) == {'g1'}


def test_an_item_without_buyers_has_neighbours_and_is_one():
    rec = fit('recdcl', item_titles(11))
    rec.update(items=pd.DataFrame({'item': ['g2-new'], 'title': ['Wool sock']}))
    assert share_in_group(rec.similar_items(['g1-10', 'g2-new'], k=10)) == 1
    assert 'g1-10' in set(rec.similar_items('g1-3', k=10)['item'])
    assert 'g2-new' in set(rec.similar_items('g2-3', k=11)['item'])


@pytest.mark.parametrize(
    ('sparse', 'dense'), [(True, False), (False, True), (True, True)]
)
def test_the_formula(sparse, dense):
    graph = WORLD.graph()
    words = graph.item_inputs.edge_index if sparse else None
    noise = torch.randn(24, 4, generator=torch.Generator().manual_seed(0))
    x = torch.eye(4)[ITEMS % 4] + 0.3 * noise if dense else None
    inputs = ItemInputs((24, 11), words, x=x)
    graph = InteractionGraph(graph.edge_index, *WORLD.shape, item_inputs=inputs)

    blocks = [inputs.matrix.to_dense()] if sparse else []
    features = all_cosines(torch.cat(blocks + [x] * dense, dim=1)).relu().square()
    behaviour = all_cosines((WORLD.dense() > 0).float().T)
    has_buyers = torch.isin(ITEMS, BOUGHT)
    both = has_buyers[:, None] & has_buyers
    f, b = (m[both & ~torch.eye(24, dtype=torch.bool)] for m in (features, behaviour))
    slope = ((f * f) @ b / ((f * f) @ f)).clamp(max=1)
    assert not both.all() and (slope < 1 or sparse)
    assert_close(ItemSimilarity(graph)(ITEMS), behaviour.where(both, slope * features))


@pytest.mark.parametrize('signals', ['ials,encoder', 'encoder,low-rank-text,ials'])
def test_features_do_not_touch_a_pair_with_buyers(signals):
    graph, sizes = WORLD.graph(), {'embedding_dim': 6, 'num_features': 11}
    model = WORLD.model(signals, **sizes)
    model.prepare(graph)
    factors = model.term_set(graph).terms['ials'].item_emb
    scores = model.scorer(graph).similar_items(ITEMS)
    assert_close(scores[BOUGHT][:, BOUGHT], all_cosines(factors[BOUGHT]))
    # The last item has no buyers, and shares a word with every fourth.
    assert (scores[23, 3::4] > 0).all() and scores[23, 0] == 0


def test_where_all_vectors_read_features_shared_buyers_decide():
    model, graph = WORLD.solved('encoder', num_features=11)
    scores = model.scorer(graph).similar_items(BOUGHT)[:, BOUGHT]
    assert_close(scores, all_cosines((WORLD.dense() > 0).float().T[BOUGHT]))
