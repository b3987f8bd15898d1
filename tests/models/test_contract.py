"""What every registered model must do."""

import copy

import numpy as np
import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender, Trainer
from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.models.registry import get_spec
from pyg_recdcl.nn.models.base import has_loss
from pyg_recdcl.pipeline.presets import build_model, resolve
from pyg_recdcl.settings import BUILT_IN_MODELS as MODELS
from tests.helpers import assert_same_weights, clustered_frame

FRAME = clustered_frame(num_users=150, num_groups=10, bought=8)
TRAIN, HELD_OUT = FRAME[FRAME.index % 8 > 0], FRAME[::8]
SIMPLE = {'pop', 'recent-pop', 'own-purchases'}
WITHOUT = {
    'recommend_from_items': {'neumf'},
    'export': {
        'own-purchases',
        'pop',
        'neumf',
        'mult-vae',
        'recvae',
        'ease',
        'itemknn',
        'graph-filter',
        'sequential-rules',
        'tifu-knn',
    },
    'similar_items': {*SIMPLE, 'neumf', 'mult-vae', 'recvae', 'tifu-knn'},
    'explain': {
        'pop',
        'neumf',
        'mult-vae',
        'recvae',
        'bpr-mf',
        'ngcf',
        'buir',
        'clrec',
        'directau',
        'dcl',
    },
}


def recommender(name, **changes):
    settings = {'batch_size': 100, 'lr': 0.02, 'split': 'none', 'verbose': False}
    if 'embedding_dim' in get_spec(name, 'fast').arguments():
        settings |= {'embedding_dim': 12, 'epochs': 20}
    if name in ('directau', 'dcl'):  # Ten groups cannot be spread out evenly.
        settings['uniformity_weight'] = 0.2
    if name == 'recdcl-inductive':
        settings['alpha'] = 1
    if name.startswith('recdcl'):
        settings |= {'lr': None, 'epochs': None}
    if name == 'simgcl':
        settings['contrast_weight'] = 0.02
    return Recommender(name, **settings | changes)


@pytest.fixture(scope='module', params=list(MODELS))
def rec(request):
    return recommender(request.param).fit(TRAIN)


def assert_lists_suit(rec, lists, histories, events, stray_limit):
    """A simple list holds the best-sellers of the events that a history lacks. In any
    other model's lists, fewer items than ``stray_limit`` are of another user group."""
    if rec.model not in SIMPLE:
        assert (
            lists['item'].str[:2] != 'g' + lists['user'].str[-1]
        ).sum() < stray_limit
        return
    counts = events['item'].value_counts()
    unit = 0.01 / counts.max() if rec.model == 'own-purchases' else 1
    np.testing.assert_allclose(lists['score'], unit * counts[lists['item']], rtol=1e-5)
    for user, listed in lists.groupby('user')['item']:
        others = counts.drop(histories.loc[histories['user'] == user, 'item'])
        assert others[listed].tolist() == others[: len(listed)].tolist()


def test_it_recovers_planted_items(rec):
    if rec.model == 'own-purchases':
        assert len(rec.recommend(k=7, exclude_known=False).merge(TRAIN)) == len(TRAIN)
    elif rec.model in SIMPLE:
        counts = rec.recommend('u0', k=100, exclude_known=False).set_index('item')[
            'score'
        ]
        assert counts.to_dict() == TRAIN['item'].value_counts().to_dict()
    else:
        assert len(rec.recommend(k=3).merge(HELD_OUT)) >= 0.9 * len(HELD_OUT)


def test_it_never_recommends_a_known_item(rec):
    lists = rec.recommend(k=100)
    assert len(lists) == 150 * 100 - len(TRAIN)
    assert lists.merge(TRAIN).empty


def test_it_survives_save_and_load_and_then_an_update(rec):
    rec.save('model')
    loaded = Recommender.load('model').set_params(verbose=False)
    pd.testing.assert_frame_equal(loaded.recommend(), rec.recommend())
    new = [('u150', f'g0-{n}') for n in range(7)] + [('u1', 'g1-new')]
    new = pd.DataFrame(new, columns=['user', 'item'])
    lists, events = loaded.update(new, epochs=1).recommend(k=2), pd.concat([TRAIN, new])
    assert lists['user'].nunique() == 151
    assert_lists_suit(rec, lists, events, events, stray_limit=0.2 * len(lists))


def test_it_can_be_copied_after_use(rec):
    expected = rec.recommend()
    pd.testing.assert_frame_equal(copy.deepcopy(rec).recommend(), expected)


@pytest.mark.parametrize('name', MODELS)
def test_it_uses_float64_weights_on_int32_edges(name, split):
    settings = recommender(name).get_params()
    del settings['verbose']
    train, valid, _ = split

    def scores(weight):
        for graph in (train, valid):
            graph['rates'].edge_index = graph['rates'].edge_index.int()
            graph['rates'].edge_weight = weight
        model = build_model(resolve(settings), 60, 40)
        Trainer(epochs=1, verbose=False).fit(model, train)
        return model(valid)

    ones = torch.ones(240, dtype=torch.float64)
    plain = scores(None)
    torch.testing.assert_close(scores(ones), plain)
    has_no_graph = name in ('bpr-mf', 'neumf', 'buir')
    assert torch.allclose(scores(ones + torch.arange(240) % 3), plain) == has_no_graph


def test_scores_of_pairs_are_those_of_lists(rec):
    lists = rec.recommend(k=2)
    edges, pairs = (
        torch.tensor(
            np.stack(
                [rec.users_.get_indexer(f['user']), rec.items_.get_indexer(f['item'])]
            )
        )
        for f in (TRAIN, lists)
    )
    with torch.no_grad():
        np.testing.assert_allclose(
            rec.model_(edges, pairs), lists['score'], rtol=1e-4, atol=1e-5
        )


def test_it_does_the_rest_or_says_that_it_cannot(rec):
    def check_recommend_from_items():
        cart = pd.DataFrame({'user': 'u2', 'item': [f'g2-{n}' for n in range(7)]})
        lists = rec.recommend_from_items({'u2': cart['item'].tolist()}, k=3)
        assert len(lists) == 3
        assert_lists_suit(rec, lists, cart, TRAIN, stray_limit=1)

    def check_export():
        rec.export('out')
        scores = np.load('out/item_vectors.npy') @ np.load('out/user_vectors.npy')[3]
        ours = rec.recommend('u3', k=1, exclude_known=False)['score'][0]
        assert scores.max() == pytest.approx(ours, rel=1e-4)

    def check_similar_items():
        assert set(rec.similar_items('g1-1', k=3)['item'].str[:2]) == {'g1'}

    def check_explain():
        top = rec.recommend('u3', k=1).iloc[0]
        parts = rec.explain('u3', top['item'])['contribution']
        assert parts.sum() == pytest.approx(top['score'], rel=1e-4)
        assert parts[:-1].sum() > 0.5 * top['score']

    for method, unable in WITHOUT.items():
        check = locals()[f'check_{method}']
        if (rec.model, method) == ('recdcl-hybrid', 'export'):
            continue  # Its vectors are not its scores; see test_export.py.
        if rec.model in unable:
            with pytest.raises(UnsupportedError, match='cannot'):
                check()
        else:
            check()


@pytest.mark.parametrize('name', MODELS)
def test_it_resumes_bit_for_bit(name):
    settings = {'epochs': 2, 'split': 'random', 'batch_size': 50}
    straight = recommender(name, **settings).fit(FRAME)
    takes_steps = straight.report_['steps'] > 0
    for steps in (3, 14, 23, None) if takes_steps else (3, None):
        resumed = recommender(name, **settings, max_steps=steps)
        resumed.fit(FRAME, out='run', resume=True)
    assert_same_weights(resumed.model_, straight.model_)
    assert resumed.history_.drop(columns='seconds').equals(
        straight.history_.drop(columns='seconds')
    )


@pytest.mark.parametrize(
    'name', [n for n in MODELS if has_loss(get_spec(n, 'fast').model_class)]
)
def test_it_gives_the_same_scores_in_double_precision(name, split):
    settings = {'model': name, 'link_weight': 2 if name == 'recdcl' else None}
    model = build_model(resolve(settings), 60, 40).eval()
    model.prepare(model.graph(split[0]))
    single = model(split[1])
    model.double()
    torch.testing.assert_close(model(split[1]), single.double(), atol=1e-4, rtol=1e-4)
    assert model.loss(split[0]).dtype == torch.float64


@pytest.mark.parametrize('name', ['pop', 'ease', 'itemknn', 'ials'])
def test_no_epochs_still_fit_a_model_that_takes_no_steps(name, split):
    usual, none = (recommender(name, epochs=n).fit(TRAIN) for n in (None, 0))
    pd.testing.assert_frame_equal(none.recommend(), usual.recommend())
    models = [build_model(resolve({'model': name}), 60, 40) for _ in range(2)]
    for model, epochs in zip(models, (0, 1)):
        Trainer(epochs=epochs, verbose=False).fit(model, split[0])
    assert_same_weights(*models)


@pytest.mark.parametrize(
    'name', [n for n in MODELS if has_loss(get_spec(n, 'fast').model_class)]
)
def test_a_reset_draws_every_parameter_anew(name):
    model = build_model(resolve({'model': name, 'embedding_dim': 8}), 9, 9)
    for parameter in model.parameters():
        parameter.data.fill_(7)
    model.reset_parameters()
    assert [
        name for name, value in model.named_parameters() if (value == 7).any()
    ] == []


@pytest.mark.parametrize('name', ['mult-vae', 'recvae'])
def test_an_autoencoder_in_double_precision_takes_single_rows(name):
    model, rows = build_model(resolve({'model': name}), 9, 9).eval(), torch.rand(2, 9)
    expected = model.reconstruct(rows)
    torch.testing.assert_close(model.double().reconstruct(rows).float(), expected)
