import copy
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.retrieval.examples import draw_examples
from tests.helpers import assert_same_weights
from tests.models.worlds import (
    DATED_DEFAULT,
    DATED_HYBRID,
    PAIRS_DEFAULT,
    PAIRS_HYBRID,
    World,
    randomised,
    term_values,
)

DEFAULTS, HYBRIDS = [DATED_DEFAULT, PAIRS_DEFAULT], [DATED_HYBRID, PAIRS_HYBRID]
every_model = pytest.mark.parametrize('signals', DEFAULTS + HYBRIDS)
USERS = torch.arange(40)


@pytest.fixture(autouse=True)
def without_gradients():
    with torch.no_grad():
        yield


def world_for(signals, **settings):
    sizes = {'users': 40, 'items': 320, 'events': 1200}
    return World(dated='trend' in signals, **sizes | settings)


@cache
def built(signals):
    """Every test leaves this model as it is."""
    model, graph = world_for(signals).solved(signals, ranks=signals in HYBRIDS)
    return randomised(model), graph


@pytest.mark.parametrize('signals', DEFAULTS)
def test_the_defaults_scores_are_the_product_of_its_vectors(signals):
    model, graph = built(signals)
    scorer, (user_emb, item_emb) = model.scorer(graph), model.get_embedding(graph)
    assert not scorer.not_in_vectors
    assert torch.equal(scorer(USERS), user_emb @ item_emb.T)
    rows = graph.dated_rows.select(USERS[:5])
    for strangers in (rows, rows.with_values(2 * rows.value)):
        vectors = scorer.embed_histories(strangers)
        assert torch.equal(scorer.score_histories(strangers), vectors @ item_emb.T)


@every_model
def test_stage_one_is_the_sum_of_the_terms_under_each_users_weights(signals):
    model, graph = built(signals)
    known = model.term_set(graph).for_users(USERS)
    weights, terms = model.blend(known), term_values(model, graph).values()
    expected = sum(weight[:, None] * term for weight, term in zip(weights.T, terms))
    assert_close(known.scores(weights), expected)


@every_model
def test_a_stranger_with_a_users_events_gets_that_users_scores(signals):
    model, graph = built(signals)
    scorer, users = model.scorer(graph), USERS.flip(0)
    errors = scorer.score_histories(graph.dated_rows.select(users)) - scorer(users)
    # The solver's error may swap two candidates, whose places the ranker reads.
    assert errors.abs().quantile(0.9 if signals in HYBRIDS else 1) < 0.05


@every_model
def test_explanations_add_up_for_the_best_the_worst_and_own_items(signals):
    model, graph = built(signals)
    scorer = model.scorer(graph)
    for user in (3, 39):
        scores = scorer(USERS[user : user + 1])[0]
        items = scores.argsort(descending=True)[[0, 50, 150, 280, 319]].tolist()
        for item in items + graph.history(user).col[:2].tolist():
            found = scorer.explain(user, item)
            assert found.total() == pytest.approx(float(scores[item]), abs=1e-3)
            assert signals in HYBRIDS or abs(found.own) < 0.02


def test_an_explanation_credits_the_item_that_leads_to_the_target():
    world = World(users=3, items=4)
    rows = [(0, 0, 1), (0, 1, 2), (1, 0, 3), (1, 2, 3), (1, 2, 4)]
    world.events = pd.DataFrame(rows, columns=['user', 'item', 'day'])
    model, graph = world.solved('neighbors,repeats')
    parts = model.scorer(graph).explain(1, 1).parts
    assert parts[0] > 0 and parts[1] == 0
    assert model.scorer(graph).explain(1, 2).reasons['bought 2 times before'] > 0


def test_gains_do_not_depend_on_the_order_of_the_signals():
    world, gains = world_for(PAIRS_DEFAULT), []
    solved, graph = built(PAIRS_DEFAULT)
    for names in (PAIRS_DEFAULT, ','.join(PAIRS_DEFAULT.split(',')[::-1])):
        model = world.model(names)
        model.signals.load_state_dict(solved.signals.state_dict())
        report = model.signal_report(model.learn_weights(graph, world.held_out(graph)))
        gains.append({name: part['gain'] for name, part in report.items()})
    assert gains[0] == pytest.approx(gains[1], abs=1e-4)
    assert max(map(abs, gains[0].values())) > 1e-3


@pytest.mark.parametrize('change', ['chunks', 'unit'])
def test_results_depend_on_neither_chunks_nor_the_unit_of_time(change, monkeypatch):
    def results(unit=1.0):
        world = world_for(DATED_HYBRID, unit=unit)
        model, graph = world.solved(DATED_HYBRID, ranks=True)
        term_set, held_out = model.term_set(graph), world.held_out(graph)
        examples = draw_examples(term_set, model.blend, held_out, 40)
        scorer = model.scorer(graph)
        scores = scorer(USERS), scorer.score_histories(graph.dated_rows)
        # An unused place holds any item, which may differ at the end of a chunk.
        examples.features[examples.log_count == -torch.inf] = 0
        model.blend.fit(examples)
        return scores, vars(examples), model.blend.weight

    expected = results()
    if change == 'chunks':
        for name, size in {
            'retrieval.term_set._SCORES_AT_ONCE': 1,
            'retrieval.term_set._LEAST_USERS_AT_ONCE': 7,
            'retrieval.blend._USERS_AT_ONCE': 9,
            'signals.neighbors._PATHS_AT_ONCE': 1000,
            'signals.neighbors._ROWS_AT_ONCE': 50,
        }.items():
            monkeypatch.setattr(f'pyg_recdcl.models.{name}', size)
    found = results(86400.0 if change == 'unit' else 1.0)
    assert_close(found, expected, atol=1e-3, rtol=0)


@every_model
def test_no_users_and_empty_histories(signals):
    model, graph = built(signals)
    scorer, rows = model.scorer(graph), graph.dated_rows
    assert scorer(USERS[:0]).shape == (0, 320)
    assert scorer.score_histories(rows.select(USERS[:0])).shape == (0, 320)
    empty = scorer.score_histories(rows.select(USERS[39:]))
    assert empty.std() > 0
    assert_close(empty[0].sort().values, scorer(USERS)[39].sort().values)


@every_model
def test_a_tiny_catalogue_and_a_user_who_has_all_of_it(signals):
    world = world_for(signals, items=12, events=200)
    everything = pd.DataFrame({'user': 0, 'item': range(12), 'day': 7})
    world.events = pd.concat([world.events, everything])
    model, graph = world.solved(signals, ranks=signals in HYBRIDS)
    priors = model.blend_weights
    model.learn_weights(graph, world.held_out(graph))
    assert model.blend_weights != priors
    scorer = randomised(model).scorer(graph)
    scores = scorer(USERS)
    assert scores.isfinite().all()
    assert scorer.explain(0, 5).total() == pytest.approx(float(scores[0, 5]), abs=1e-3)
    assert model.recommend(graph, USERS[:1], k=2).tolist() == [[-1, -1]]


@pytest.mark.parametrize('signals', ['trend', 'repeats', 'neighbors,transitions'])
@pytest.mark.parametrize('dated', [True, False])
def test_signals_without_vectors_rank_but_do_not_compare(signals, dated):
    world = World(users=40, dated=dated)
    model, graph = world.solved(signals, ranks=True)
    model.learn_weights(graph, world.held_out(graph))
    scorer = model.scorer(graph)
    scores = scorer(USERS)
    assert scores.isfinite().all() and scores[3].std() > 0
    assert scorer.explain(3, 5).total() == pytest.approx(float(scores[3, 5]), abs=1e-4)
    with pytest.raises(UnsupportedError, match='compare'):
        scorer.similar_items(USERS[:1])


def test_an_unknown_signal_is_refused():
    with pytest.raises(InputError, match='trends'):
        World().model('ials,trends')


def test_a_visit_later_than_now_counts_as_one_of_now():
    model, graph = built(DATED_HYBRID)
    rows, scorer = graph.dated_rows.select(USERS[:1]), model.scorer(graph)

    def scores(age):
        ages = torch.full_like(rows.age, age)
        visit = replace(rows, age=ages, first_age=ages, events=rows.with_values(ages))
        return scorer.score_histories(visit)

    assert_close(scores(-1000.0), scores(0.0))
    assert not torch.allclose(scores(0.5), scores(0.0))


@every_model
def test_collapsed_factors_leave_the_other_signals_in_charge(signals):
    world = world_for(signals, items=24, events=300)
    model, graph = world.solved(signals, ranks=signals in HYBRIDS, regularization=1e9)
    model.learn_weights(graph, world.held_out(graph))
    assert term_values(model, graph)['ials_product'].abs().max() < 1e-12
    scores = model.scorer(graph)(USERS)
    assert scores.isfinite().all() and scores.std(1).min() > 0


@every_model
def test_a_model_in_double_precision_scores_explains_and_learns(signals):
    model, graph = built(signals)
    exact = copy.deepcopy(model).double()
    scorer = exact.scorer(graph)
    for scores in (scorer(USERS), scorer.score_histories(graph.dated_rows)):
        assert scores.dtype == torch.float64
        assert (scores - model.scorer(graph)(USERS)).abs().median() < 0.01
    assert scorer.explain(3, 5).total() == pytest.approx(
        float(scorer(USERS)[3, 5]), 1e-4
    )
    held_out, single = world_for(signals).held_out(graph), copy.deepcopy(model)
    for each in (exact, single):
        each.learn_weights(graph, held_out)
    assert exact.blend_weights == pytest.approx(single.blend_weights, abs=0.1)


def test_a_copy_builds_on_its_own_factors():
    model, graph = built(PAIRS_DEFAULT)
    other = copy.deepcopy(model)
    for name in ('projection', 'propagation'):
        assert other.signals[name].base is other.signals['ials']
    assert torch.equal(other.scorer(graph)(USERS), model.scorer(graph)(USERS))


@every_model
def test_a_reset_model_fits_as_a_new_one(signals):
    world = world_for(signals, items=24, events=300)
    used, graph = world.solved(signals, ranks=signals in HYBRIDS)
    used.learn_weights(graph, world.held_out(graph))
    models = randomised(used), world.model(signals, ranks=signals in HYBRIDS)
    for model in models:
        torch.manual_seed(1)
        model.reset_parameters()
        model.prepare(graph)
    assert_same_weights(*models)


@pytest.mark.parametrize('signals', DEFAULTS)
def test_an_update_of_the_default_solves_only_the_changed_rows(signals, monkeypatch):
    (model, _), world = built(signals), world_for(signals)
    new = pd.DataFrame({'user': [40, 40, 3], 'item': [0, 320, 320], 'day': 41})
    graph = world.graph(pd.concat([world.events, new]), (41, 321))
    larger = world.model(signals, (41, 321))
    for signal in larger.signals:
        if signal.state_dict():
            monkeypatch.setattr(signal, 'solve', None)
    items = torch.tensor([0, 320])
    larger.update_rows(model, graph, Changes(torch.tensor([3, 40]), items, items[1:]))
    assert_same_weights(larger.blend, model.blend)
    before, after = (m.signals['ials'].ials.vectors(graph)[1] for m in (model, larger))
    assert torch.equal(after[1:320], before[1:]) and after[320].any()
    scorer, user = larger.scorer(graph), torch.tensor([40])
    as_stranger = scorer.score_histories(graph.dated_rows.select(user))
    assert_close(scorer(user), as_stranger, atol=0.03, rtol=0)


@pytest.mark.parametrize('name', ['neighbors', 'transitions'])
@pytest.mark.parametrize('item', [0, 24], ids=['known item', 'new item'])
def test_item_weights_are_kept_by_an_update_unless_its_items_have_none(name, item):
    world, shape = World(), (30, 25)
    model, _ = world.solved(name)
    new = pd.DataFrame({'user': [1, 2, 3], 'item': item, 'day': 41})
    graph = world.graph(pd.concat([world.events, new]), shape)
    updated, solved = (world.model(name, shape) for _ in range(2))
    items = torch.tensor([item])
    updated.update_rows(
        model, graph, Changes(torch.tensor([1, 2, 3]), items, items[:0])
    )
    solved.prepare(graph)
    before, after, anew = (m.signals[name].weight for m in (model, updated, solved))
    assert not torch.equal(anew[:24, :24], before)
    if item == 24:
        assert torch.equal(after, anew) and after[24].any()
    else:
        assert torch.equal(after[:24, :24], before)
