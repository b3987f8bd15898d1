"""A list is the same alone, in a batch and over HTTP."""

import asyncio
import copy
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from anyio import CapacityLimiter
from pandas.testing import assert_frame_equal

from pyg_recdcl import Recommender
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.models.retrieval import scorer
from pyg_recdcl.serving.http.lists import Batcher
from pyg_recdcl.serving.http.schemas import RecommendBody
from tests.servers import serving

USERS = [f'u{n}' for n in range(40)]  # More than are ever screened at once.
MODELS = {
    'recdcl': {'model': 'recdcl'},
    'hybrid': {'model': 'recdcl-hybrid'},
    'repeats': {'model': 'recdcl-hybrid', 'repeats': True},
}
SOME = [f'i{n}' for n in range(0, 1600, 3)]
RULES = [
    {},
    {'exclude_known': False},
    {'deny': SOME},
    {'allow': SOME[:40]},
    {'allow': SOME[:3]},
    {'deny': dict.fromkeys(USERS[:3], SOME)},
    {'where': ['price<6']},
    {'max_per': {'price': 1}},
    {'popularity': -1.0},
]


@pytest.fixture(scope='module', autouse=True)
def screening_on_any_processor():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scorer, 'has_byte_products', lambda: True)
        yield


@pytest.fixture(scope='module', params=MODELS)
def large(request):
    rng = np.random.default_rng(0)
    user = np.arange(8000) % 400
    item = (4 * user + rng.integers(-40, 40, len(user))) % 1600
    log = pd.DataFrame({'user': user, 'item': item}).astype(str).radd(['u', 'i'])
    if request.param == 'repeats':
        log['timestamp'] = 1_700_000_000 + rng.integers(10**7, size=len(log))
    items = pd.DataFrame({'item': log['item'].unique()})
    items['price'] = rng.random(len(items)).round(1) * 10
    settings = {'embedding_dim': 16, 'epochs': 0, 'split': 'none', 'verbose': False}
    rec = Recommender(**settings, **MODELS[request.param]).fit(log, items=items)
    # Every term, and the ranker, must bear on the lists.
    model, seeded = rec.model_, torch.Generator().manual_seed(0)
    for part in filter(None, (model.blend, model.ranker)):
        for buffer in part.buffers():
            buffer += 0.2 * torch.randn(buffer.shape, generator=seeded)
    rec._served.serve(rec._fitted)
    rec._engine.prepare()
    return rec


@pytest.mark.parametrize('rules', RULES, ids=lambda rules: '-'.join(rules))
def test_a_list_is_the_same_alone_and_among_others(large, rules):
    expected = large.recommend(USERS, 8, **rules)
    expected = expected[expected['user'].isin(USERS[:8])]
    for groups in (USERS[:8], [USERS[:3], USERS[3:8]]):
        lists = [large.recommend(users, 8, **rules) for users in groups]
        assert_frame_equal(pd.concat(lists, ignore_index=True), expected, atol=1e-4)


def test_a_plain_list_does_not_score_every_item(large, monkeypatch):
    expected = large.recommend(USERS, 8, deny=SOME)[:8]
    monkeypatch.setattr(large._engine._scores.scorer, '_scores', None)
    assert_frame_equal(large.recommend('u0', 8, deny=SOME), expected, atol=1e-4)


def test_bounds_hold_for_every_item(large):
    stage_one = large._engine._scores.scorer
    screen, users = stage_one._screen, torch.arange(30)
    known = stage_one.term_set.for_users(users)
    rough, slack = screen._rough_scores(screen._users(known))
    exact = known.scores(stage_one.blend(known)).numpy()
    assert (abs(rough - exact) <= slack + 1e-5).all()
    assert slack.mean() < 0.5 * exact.std()


def test_scores_that_are_not_finite_are_refused(large):
    broken = copy.deepcopy(large)
    broken.model_.blend.weight[0, 0] = torch.nan
    broken._engine.prepare()
    with pytest.raises(DivergedError):
        broken.recommend('u0')


def test_a_list_is_the_same_over_http(large):
    large.save('model')
    with serving(Path('model')) as client:
        for rules in RULES:
            expected = large.recommend(USERS, 8, **rules).query('user == "u1"')
            found = client.ask('/recommend', user='u1', k=8, **rules).json()['items']
            assert [row['item'] for row in found] == expected['item'].tolist()
            scores = [row['score'] for row in found]
            assert scores == pytest.approx(expected['score'].tolist(), abs=1e-4)


class Watched:
    """An engine that notes the users of each query, and fails for ``u13``."""

    def __init__(self, rec):
        self.engine, self.users, self.queries = rec._engine, rec._engine.users, []

    def recommend(self, query):
        self.queries.append(query.users)
        if 'u13' in query.users:
            raise InputError('Unlucky.')
        return self.engine.recommend(query)


def at_once(*requests):
    async def ask():
        batcher = Batcher(CapacityLimiter(1))
        answers = (batcher.answer(e, RecommendBody(**body)) for e, body in requests)
        return await asyncio.gather(*answers, return_exceptions=True)

    return asyncio.run(ask())


def test_requests_share_a_query_if_their_options_and_models_are_equal(rec):
    old, new = Watched(rec), Watched(rec)
    requests = [
        (old, {'user': 'u1'}),
        (old, {'user': 'u2', 'deny': ['nothing']}),
        (old, {'user': 'u3'}),
        (new, {'user': 'u4'}),
        (old, {'user': 'u1'}),
        (old, {'user': 'u5', 'deny': ['nothing']}),
    ]
    answers = at_once(*requests)
    assert old.queries == [['u1', 'u3'], ['u2', 'u5']]
    assert new.queries == [['u4']]
    for (_, body), answer in zip(requests, answers):
        expected = rec.recommend(body['user'])['item'].tolist()
        assert answer['user'] == body['user']
        assert [row['item'] for row in answer['items']] == expected
        assert len(answer['notes']) == ('deny' in body)


def test_a_batch_is_bounded_and_one_failure_spares_the_others(rec):
    engine = Watched(rec)
    answers = at_once(*((engine, {'user': user}) for user in USERS))
    assert max(map(len, engine.queries)) == 32
    assert isinstance(answers.pop(13), InputError)
    assert [answer['user'] for answer in answers] == USERS[:13] + USERS[14:]


def test_a_request_waits_for_no_batch_while_threads_are_free(rec):
    engine, both = Watched(rec), threading.Barrier(2, timeout=10)
    started = threading.Event()

    def recommend(query):
        started.set()
        both.wait()
        return rec._engine.recommend(query)

    engine.recommend = recommend

    async def ask():
        batcher = Batcher(CapacityLimiter(3))
        first = asyncio.create_task(batcher.answer(engine, RecommendBody(user='u1')))
        await asyncio.to_thread(started.wait)
        second = await batcher.answer(engine, RecommendBody(user='u2'))
        return (await first)['user'], second['user']

    assert asyncio.run(ask()) == ('u1', 'u2')
