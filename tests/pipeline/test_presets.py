import pytest
from sklearn.base import clone

from pyg_recdcl import Recommender
from pyg_recdcl.models.registry import get_spec, spec_for
from pyg_recdcl.pipeline.presets import resolve
from pyg_recdcl.settings import BUILT_IN_MODELS as MODELS
from pyg_recdcl.settings import FEATURE_SIZES, ModelSettings


@pytest.mark.parametrize(
    ('dataset', 'expected'),
    [
        (None, [2048, 256, 0.01, 0.2, 0.1, 5]),
        ('beauty', [2048, 256, 0.01, 0.2, 0.1, 5]),
        ('food', [2048, 1024, 0.05, 1, 0.3, 10]),
        ('game', [2048, 1024, 0.01, 0.2, 0.3, 10]),
        ('yelp', [2048, 1024, 0.1, 2, 0.5, 1]),
    ],
)
def test_the_paper_preset_is_the_papers_table(dataset, expected):
    settings = resolve({'preset': 'paper'}, dataset).to_dict()
    names = ['embedding_dim', 'batch_size', 'gamma', 'alpha', 'tau', 'beta']
    assert [settings[name] for name in names] == expected
    assert 'head_lr' not in settings


def test_what_is_given_wins_and_fast_ignores_the_datasets_name():
    assert resolve({'preset': 'paper', 'alpha': 0}, 'yelp').alpha == 0
    assert resolve({}, 'yelp') == resolve({})


@pytest.mark.parametrize(
    ('preset', 'model'),
    [('fast', 'recdcl-hybrid'), ('paper', 'recdcl'), ('tuned', 'recdcl')],
)
def test_the_preset_decides_the_model_that_is_not_named(preset, model):
    params = clone(Recommender()).set_params(preset=preset).get_params()
    assert resolve({name: params[name] for name in ('model', 'preset')}).model == model
    assert resolve({'preset': preset}).model == model


def test_every_argument_of_every_model_is_a_declared_setting():
    arguments = {
        name for model in MODELS for name in get_spec(model, 'fast').arguments()
    }
    arguments -= set(spec_for(resolve({})).fixed)
    arguments |= set(get_spec('recdcl', 'tuned').arguments())
    assert arguments == {*ModelSettings.names(), *FEATURE_SIZES}
