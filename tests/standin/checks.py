"""Every model off the CPU. These need a process of their own, so pytest does not find
them by itself: pytest tests/standin/checks.py
"""

import runpy
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
import torch

from pyg_recdcl import InteractionLoader, RecDCL, RecDCLLoss, Recommender
from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.models.solved import simple_lists
from pyg_recdcl.reporting import report
from pyg_recdcl.settings import BUILT_IN_MODELS
from pyg_recdcl.training import hardware
from tests import helpers
from tests.standin import device
from tests.test_devices import small_settings
from tests.test_docs import EXAMPLE, PAGES_WITH_EXAMPLES, text_of

QUICK = {'device': device.NAME, 'epochs': 1, 'verbose': False}


@pytest.fixture(autouse=True)
def on_the_device():
    with device.running():
        yield


def answers(rec, rules):
    users, items = rec.users_[:3].tolist(), rec.items_[:3].tolist()
    questions = {
        'lists': lambda: rec.recommend(
            [*users, 'nobody'], 3, on_unknown='popular', **rules
        ),
        'own lists': lambda: rec.recommend(
            users, deny={users[0]: items}, popularity=0.5
        ),
        'pairs': lambda: rec.predict(users, items),
        'strangers': lambda: rec.recommend_from_items({'a': items, 'b': []}, 3),
        'events': lambda: rec.recommend(users[0], 3, events=items),
        'items': lambda: rec.similar_items(items, 3),
        'users': lambda: rec.similar_users(users, 3),
        'parts': lambda: rec.explain(users[0], items[2]).rename(
            columns={'contribution': 'score'}
        ),
    }
    found = {}
    for name, ask in questions.items():
        with suppress(UnsupportedError):
            found[name] = ask()['score']
    return pd.concat(found)


def check_life(rec, rules=None):
    """Stores, serves, evaluates and updates a model that was fitted into ``run``."""
    assert rec.model_.device.type == device.NAME
    there, here = Recommender.load('run', device.NAME), Recommender.load('run', 'cpu')
    pd.testing.assert_series_equal(
        answers(there, rules or {}), answers(here, rules or {}), atol=1e-3
    )
    assert there.evaluate()['test'] == pytest.approx(here.evaluate()['test'], abs=0.02)
    with suppress(UnsupportedError):
        rec.export('vectors')
    rec.update(
        pd.DataFrame({'user': ['ann', 'u1'], 'item': ['g0-1', 'novelty']}), epochs=1
    )
    assert len(rec.recommend('ann', 3)) == 3


@pytest.mark.filterwarnings('ignore:The vectors leave out')
@pytest.mark.parametrize('name', BUILT_IN_MODELS)
def test_a_model_trains_stores_and_serves(frame, name):
    check_life(Recommender(**small_settings(name), **QUICK).fit(frame, out='run'))


@pytest.mark.filterwarnings('ignore:The vectors leave out')
@pytest.mark.parametrize('name', ['recdcl', 'recdcl-hybrid'])
def test_a_blend_with_times_and_features(name):
    items = helpers.item_titles(12).assign(shelf=list('abc') * 16)
    rec = Recommender(name, embedding_dim=8, repeats=True, **QUICK)
    rec.fit(helpers.shop_log(120), items=items, out='run')
    assert report(rec).verdict.startswith('The model')
    check_life(rec, {'max_per': {'shelf': 1}, 'where': 'shelf!=a'})


def test_the_paper_resumes(frame):
    settings = helpers.SMALL | QUICK
    first = Recommender(**settings).fit(frame, out='run')
    later = Recommender(**settings | {'epochs': 2}).fit(frame, out='run', resume=True)
    assert later.report_['steps'] == 2 * first.report_['steps']


def test_a_sampled_batch_gives_the_same_loss_as_on_the_cpu(split):
    """The trainer would ask for a sparse gradient, which the stand-in cannot hold."""
    model = RecDCL(60, 40, 8).eval()
    batch = next(iter(InteractionLoader(split[0], 32, num_neighbors=[3, 2])))
    expected = model.loss(batch).item()
    loss = model.to(device.DEVICE).loss(batch)
    loss.backward()
    assert loss.item() == pytest.approx(expected, rel=1e-4)


def test_the_encoder_and_the_head_move_indices():
    model, edges = RecDCL(30, 20, 8).to(device.DEVICE), helpers.random_edges(30, 20, 90)
    head, pairs = RecDCLLoss(8, 30, 20).to(device.DEVICE), edges[:, :16]
    for sides in (model.encoder(edges), model.encoder.embed(edges, *pairs)):
        assert head(*sides, *pairs).device == device.DEVICE


@pytest.mark.filterwarnings('ignore')
@pytest.mark.parametrize('page', PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_of_the_docs(page, monkeypatch):
    monkeypatch.setattr(hardware, '_AUTOMATIC', (device.NAME,))
    # The stand-in cannot hold a sparse gradient, so the trainer's steps get dense ones.
    none = property(lambda self: [], lambda self, encoders: None)
    target = 'pyg_recdcl.training.stepper.Stepper.encoders'
    monkeypatch.setattr(target, none, raising=False)
    # Those two choose devices by themselves.
    blocks = [
        b
        for b in EXAMPLE.findall(text_of(page))
        if 'torch.compile' not in b and 'lightning' not in b
    ]
    Path('example.py').write_text(''.join(blocks), encoding='utf-8')
    assert [name for name in runpy.run_path('example.py') if not name.startswith('_')]


@pytest.mark.parametrize('view', [lambda t: t, lambda t: t.numpy()])
def test_a_changed_graph_reaches_the_device(view):
    model, edges = RecDCL(30, 20, 8).to(device.DEVICE), helpers.random_edges(30, 20, 90)
    model.graph(edges)
    view(edges)[1, 0] = 19
    assert model.graph(edges).edge_index.cpu().equal(edges)


@pytest.mark.parametrize(
    'fault',
    [
        lambda scores: scores + torch.zeros(scores.size(1)),
        lambda scores: scores.double(),
        lambda scores: torch.from_numpy(scores.numpy()),
    ],
)
def test_a_planted_fault_is_caught(frame, monkeypatch, fault):
    score = simple_lists._PopScorer.__call__
    monkeypatch.setattr(
        simple_lists._PopScorer, '__call__', lambda *args: fault(score(*args))
    )
    Recommender('pop', device='cpu', verbose=False).fit(frame)
    with pytest.raises(device.PlacementError):
        Recommender('pop', **QUICK).fit(frame)
