"""Each signal against its formula, with dense matrices."""

import math

import pytest
import torch
import torch.nn.functional as F
from torch.testing import assert_close

from pyg_recdcl.models.solved.graph_filter import GraphFilter
from pyg_recdcl.models.solved.projection import item_item_weights
from tests.helpers import dense_adjacency
from tests.models.worlds import World, term_values

WORLD, PAIRS = World(), World(dated=False)
EVENTS = WORLD.events
AGE = 40 - EVENTS.day
LATER_VISITS = EVENTS.groupby('user').day.rank(method='dense', ascending=False) - 1
COUNT = WORLD.dense()
HAS = (COUNT > 0).float()
LAST, FIRST = WORLD.dense(AGE, 'min'), WORLD.dense(AGE, 'max')
FADED = HAS * (0.1 + 0.5 ** (LAST / 20))
FADED = FADED / FADED[COUNT > 0].mean()
LATEST = LAST.where(COUNT > 0, 99).amin(1, keepdim=True)
SINCE = WORLD.dense(LATER_VISITS, 'min')
BEFORE_LATEST = (LAST - LATEST).clamp(min=0)
LONG = F.normalize(HAS * (0.1 + 0.5 ** (BEFORE_LATEST / 16)), p=1)
SHORT = F.normalize(HAS * (0.1 + 0.5 ** (BEFORE_LATEST / 2)) * 0.5**SINCE, p=1)
CLOSE = {'atol': 2e-4, 'rtol': 1e-4}


def cosines(users, items):
    return F.normalize(users) @ F.normalize(items).T


def logarithm(sums):
    sums = sums.relu()
    return (30 * sums / sums.amax(1, keepdim=True).clamp(min=1e-12)).log1p()


def assert_sums_of(weights, terms, name):
    assert_close(terms[name], logarithm(LONG @ weights), **CLOSE)
    assert_close(terms[f'{name}_recent'], logarithm(SHORT @ weights), **CLOSE)


def test_a_user_is_described_by_items_visits_idle_time_and_repeats():
    model, graph = WORLD.solved('popularity')
    found = model.term_set(graph).for_users(torch.arange(29)).history.features
    visits = torch.tensor(EVENTS.groupby('user').day.nunique().to_numpy())
    items, repeats = HAS[:29].sum(1), (COUNT[:29] > 1).sum(1)
    idle = (LATEST[:29, 0] / 16 + 0.005).log()
    expected = items.log1p(), visits.log1p(), idle, repeats / (items + 1)
    assert_close(found, torch.stack(expected, dim=1))


def test_popularity_and_trend():
    terms = term_values(*WORLD.solved('popularity,trend'))
    expected = {'popularity': HAS.sum(0).log1p()}
    for n, half_life in enumerate([0.25, 1, 4, 16, 64], 1):
        expected[f'trend_{n}'] = (10 * (HAS * 0.5 ** (LAST / half_life)).sum(0)).log1p()
    expected['item_age'] = (FIRST.amax(0) / 4 + 0.04).log()
    expected['item_idle'] = (LAST.where(COUNT > 0, 96).amin(0) / 4 + 0.04).log()
    assert_close({name: values[3] for name, values in terms.items()}, expected)


def test_own_purchases():
    visits = WORLD.dense(LATER_VISITS, 'max').amax(1, keepdim=True) + 1
    age, span, buyers = LAST / 8, (FIRST - LAST) / 8, HAS.sum(0)
    amounts = {
        'own_count': COUNT,
        'own_lately': WORLD.dense(0.5 ** (AGE / 2)),
        'repeats': WORLD.dense(0.5 ** (AGE / 8)),
        'own_long_term': WORLD.dense(0.5 ** (AGE / 32)),
        'own_last_visits': WORLD.dense(0.5 ** (LATER_VISITS / 2)),
        'own_many_visits': WORLD.dense(0.5 ** (LATER_VISITS / 8)),
        'own_fresh': 1 / (0.01 + age),
        'own_fresh_visit': 1 / (1 + SINCE),
        'own_share': 10 * COUNT / visits,
        'own_due': (COUNT - 1).relu() * (age + 1e-3) / (span + 1e-3),
        'own_span': span,
        'own_amount': HAS,
    }
    rate = ((COUNT > 1).sum(0) + 0.5) / (buyers + 5)
    expected = {name: HAS * (3 * x).log1p() for name, x in amounts.items()} | {
        'own_item': HAS,
        'own_popularity': HAS * buyers.log1p(),
        'own_repeat_rate': HAS * rate,
        'repeat_rate': rate.expand(30, -1),
        'events_per_buyer': ((COUNT.sum(0) + 3) / (buyers + 3)).log().expand(30, -1),
    }
    assert_close(term_values(*WORLD.solved('repeats')), expected, **CLOSE)


@pytest.mark.parametrize('kept', [100, 5])
def test_neighbors(kept):
    x = FADED / HAS.sum(1, keepdim=True).clamp(min=1).sqrt()
    squares = x.square().sum(0) + 0.3
    weights = (x * squares**-0.5).T @ (x * squares**-0.4)
    weights *= weights >= weights.topk(min(kept, 24)).values[:, -1:]
    terms = term_values(*WORLD.solved('neighbors', neighbors=kept))
    assert_sums_of(weights.fill_diagonal_(0), terms, 'neighbors')


def test_transitions():
    world = World(users=6, events=90)
    # Only user 0 has a basket. Its two items are one step apart in either order.
    events = world.events.query('user > 0').drop_duplicates(['user', 'day'])
    counts = torch.zeros(24, 24)
    for _, own in events.sort_values('day').groupby('user'):
        items, days = own.item.tolist(), own.day.tolist()
        for later in range(len(own)):
            for earlier in range(max(0, later - 10), later):
                recency = 0.1 + 0.5 ** ((40 - days[later]) / 20)
                weight = recency / math.sqrt(later - earlier)
                counts[items[earlier], items[later]] += weight
                counts[items[later], items[earlier]] += 0.3 * weight
    events.loc[1000], events.loc[1001] = (0, 1, 40), (0, 2, 40)
    counts[[1, 2], [2, 1]] += 0.6 * 1.1
    world.events = events
    signal = world.solved('transitions')[0].signals['transitions']
    found = torch.zeros(24, 24).scatter_add_(1, signal.targets.long(), signal.weight)
    assert_close(found, counts.log1p().fill_diagonal_(0))


def test_the_factors_solve_each_user_under_recency_weights():
    model, graph = WORLD.solved('ials')
    items = model.signals['ials'].ials.vectors(graph)[1]
    confidence = 1 + 9 * FADED
    systems = (confidence[:, None] * items.T) @ items + 3 * torch.eye(6)
    users = torch.linalg.solve(systems, (confidence * HAS) @ items)
    directions = F.normalize(items)
    expected = {
        'ials': cosines(users, items),
        'ials_product': users @ items.T,
        'ials_recent': cosines(SHORT @ directions, directions),
    }
    assert_close(term_values(model, graph), expected, atol=0.01, rtol=0)


def test_the_projection_is_of_ials_plus_item_item_weights():
    model, graph = PAIRS.solved('projection')
    terms, items = term_values(model, graph), model.signals['projection'].projection
    scores = terms['ials_product'] + 4 * HAS @ item_item_weights(graph).to_dense()
    projected = scores @ items.item_emb @ items.item_emb.pinverse()
    assert_close(terms['projection_product'], projected, **CLOSE)
    assert projected.norm() > 0.99 * torch.linalg.svdvals(scores)[:6].norm()
    users = projected @ items.item_emb.pinverse().T
    assert_close(terms['projection'], cosines(users, items.item_emb), **CLOSE)


def test_propagation_is_two_layers_of_lightgcn():
    model, graph = PAIRS.solved('propagation')
    table = torch.cat(model.signals['ials'].ials.vectors(graph))
    adj = dense_adjacency(graph.edge_index, 30, 24)
    emb = table + adj @ table + adj @ adj @ table
    assert_close(term_values(model, graph)['propagation'], cosines(emb[:30], emb[30:]))


def test_ease_has_recency_in_its_gram_matrix():
    x = FADED.sqrt()
    inverse = (x.T @ x + 25 * x.sum(0).clamp(min=1).sqrt().diag()).inverse()
    exact = torch.eye(24) - inverse / inverse.diag()
    found = term_values(*WORLD.solved('ease'))['ease']
    assert_close(found, logarithm(LONG @ (exact * exact.abs())), atol=2e-3, rtol=0)


def test_the_filter_scores_as_the_model_of_that_name():
    model, graph = PAIRS.solved('graph-filter')
    alone = GraphFilter(30, 24, 6)
    alone.load_state_dict(model.signals['graph-filter'].model.state_dict())
    expected = logarithm(alone.scorer(graph)(torch.arange(30)))
    assert_close(term_values(model, graph)['graph_filter'], expected, **CLOSE)


def test_text_and_its_low_rank_form():
    model, graph = WORLD.solved('text,low-rank-text', embedding_dim=12)
    terms, words = term_values(model, graph), graph.item_inputs.matrix.to_dense()
    weights = (words @ words.T).square().fill_diagonal_(0)
    assert_sums_of(weights, terms, 'text')
    signal = model.signals['low-rank-text']  # Here it has room for the full rank.
    assert_close(LONG @ signal.messages @ signal.item_emb.T, LONG @ weights, **CLOSE)
    for name, shares in {'low_rank_text': LONG, 'low_rank_text_recent': SHORT}.items():
        assert_close(terms[name], cosines(shares @ signal.messages, signal.item_emb))


def test_the_encoder_adds_features_to_a_row_that_is_trusted_by_degree():
    model, graph = WORLD.solved('encoder', num_features=11)
    encoder, buyers = model.signals['encoder'].model.encoder, HAS.sum(0)
    items = encoder.item_table * (buyers / (buyers + 10)).sqrt().unsqueeze(1)
    items = items + graph.item_inputs.matrix.to_dense() @ encoder.feature_table
    expected = {
        'encoder': cosines(LONG @ items, items),
        'encoder_recent': cosines(SHORT @ items, items),
    }
    assert_close(term_values(model, graph), expected)


def test_regulars_count_buyers_who_came_back_and_give_each_buyer_one_vote():
    terms = term_values(*WORLD.solved('regulars'))
    has_returned = ((FIRST.amax(1, keepdim=True) - LAST) / 16).clamp(max=1)
    expected = {}
    for scale, half_life in (('short', 2), ('long', 12)):
        recent = HAS * 0.5 ** (LAST / half_life)
        votes = recent / (1 + recent.sum(1, keepdim=True))
        expected[f'returning_{scale}'] = (10 * (recent * has_returned).sum(0)).log1p()
        expected[f'votes_{scale}'] = (10 * votes.sum(0)).log1p()
    assert_close({name: values[3] for name, values in terms.items()}, expected)
