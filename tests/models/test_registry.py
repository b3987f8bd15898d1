import pandas as pd
import pytest
from sklearn.base import clone

from pyg_recdcl import Recommender, register_model
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments import compare, tune
from pyg_recdcl.models import registry
from pyg_recdcl.nn.losses import DirectAULoss
from pyg_recdcl.nn.models import EmbeddingModel
from pyg_recdcl.settings import BUILT_IN_MODELS
from tests.helpers import group_of


class Spread(EmbeddingModel):
    def __init__(self, num_users, num_items, embedding_dim=8, spread=0.2):
        super().__init__(num_users, num_items, embedding_dim, num_layers=1)
        self.objective = DirectAULoss(spread)

    def loss_terms(self, graph, pairs):
        return {'loss': self.objective(*self.encoder.embed(graph, *pairs))}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, '_registered', {})
    register_model('spread', Spread, lr=0.05, epochs=12, batch_size=64)


def test_the_help_page_lists_exactly_the_built_in_models():
    assert {spec.name for spec in registry.declared('SPECS')} == set(BUILT_IN_MODELS)


def test_a_registered_model_trains_saves_loads_and_serves(frame, recdcl):
    rec = clone(Recommender('spread', spread=0.3, verbose=False)).fit(frame, out='run')
    assert rec.model_.objective.uniformity_weight == 0.3
    assert rec.report_['settings'].items() >= {'spread': 0.3, 'lr': 0.05}.items()
    lists = rec.recommend(k=1)
    assert (lists['item'].str[:2] == lists['user'].map(group_of)).mean() > 0.9
    loaded = Recommender.load('run')
    assert loaded.model_.objective.uniformity_weight == 0.3
    pd.testing.assert_frame_equal(loaded.recommend(k=1), lists)
    assert lists['item'][0] in recdcl('recommend', 'run', '--user', 'u0', '-k', 1).out
    with pytest.raises(InputError, match='spread was 0.3 and is now 0.2'):
        Recommender('spread').fit(frame, out='run', resume=True)
    registry._registered.clear()
    with pytest.raises(InputError, match='register_model'):
        Recommender.load('run')


def test_it_is_compared_and_tuned_with_its_own_settings(frame):
    grid = {'spread': [1e3, 0.2]}
    table = compare(frame, ['pop', 'spread'], grid=grid, verbose=False)
    assert table['chosen'].tolist() == ['', 'spread=0.2']
    assert table['ndcg@20'][1] > table['ndcg@20'][0]
    trials = tune(frame, grid, model='spread', verbose=False)
    assert trials.attrs['best'] == {'spread': 0.2}


def test_its_settings_are_checked_and_reach_no_other_model(frame):
    with pytest.raises(InputError, match='must be a finite number'):
        Recommender('spread', spread='wide').fit(frame)
    with pytest.raises(InputError, match='pop has no spread'):
        Recommender('pop', spread=1)


@pytest.mark.parametrize(
    ('arguments', 'message'),
    [
        (('pop', Spread), 'built-in'),
        (('a/b', Spread), 'letters'),
        (('mine', dict), 'subclass of RankingModel'),
        (('mine', EmbeddingModel), 'default for every other'),
    ],
)
def test_what_cannot_be_registered_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        register_model(*arguments)
