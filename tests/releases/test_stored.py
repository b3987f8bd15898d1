"""What each release stored gives that release's answers, and goes on living."""

import json
import shutil

import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from tests.releases import make

MODELS = [f'{r}/{name}' for r, models in make.MODELS.items() for name in models]
RUNS = [f'{r}/run-{model}' for r, models in make.RUNS.items() for model in models]


def copy_of(name):
    """Copies a fixture to ``model``, and returns what its release answered."""
    folder = make.FORMATS / f'release-{name}'
    shutil.copytree(folder, 'model')
    return json.loads(folder.with_suffix('.json').read_text())


def assert_same_scores(found, expected):
    """Items whose scores tie may come in any order."""
    found, expected = pd.DataFrame(found), pd.DataFrame(expected)
    scores = expected['score']
    assert found['score'].tolist() == pytest.approx(scores.tolist(), abs=1e-4)
    is_clear = ~scores.round(3).duplicated(keep=False) & (expected.get('rank', 0) < 5)
    for name in {'user', 'item'} & set(expected):
        assert found[name][is_clear].tolist() == expected[name][is_clear].tolist()


@pytest.mark.filterwarnings('ignore:The vectors leave out')
@pytest.mark.parametrize('name', MODELS)
def test_a_model_answers_as_its_release_did(name):
    expected = copy_of(name)
    if name in ('0.2/default-items', '0.2/hybrid-repeats'):
        del expected['similar']  # docs/upgrading.md: they now compare by behaviour.
    found = make.answers(rec := Recommender.load('model'))
    if rec.report_['data']['split']['method'] == 'time':
        # docs/upgrading.md: a plain list is now in order, unless it has one time.
        now = float(rec._fitted.data.columns['time'].max())
        events = [{'item': item, 'time': now} for item in make.HISTORY]
        found['strangers'] = rec.recommend_from_items(events, k=5).to_dict('list')
    for question in expected.keys() - {'explain'}:
        assert_same_scores(found[question], expected[question])
    parts = [answers['explain']['contribution'] for answers in (found, expected)]
    assert sum(parts[0]) == pytest.approx(sum(parts[1]), abs=1e-4)


@pytest.mark.parametrize('name', MODELS)
def test_a_model_is_saved_updated_rolled_back_and_made_to_forget(name):
    expected = copy_of(name)['lists']
    Recommender.load('model').save('copy')
    assert_same_scores(Recommender.load('copy').recommend(make.USERS, k=5), expected)

    rec = Recommender.load('model')
    has_times = 'time' in rec.split_[0]['user', 'rates', 'item']
    news = make.NEWS.assign(user=['u0', 'bo'], item='g1-2', timestamp=1_710_090_000)
    rec.update(news if has_times else news[['user', 'item']]).save('model')
    assert len(Recommender.load('model').recommend('bo', k=3)) == 3

    rec = Recommender.rollback('model')
    assert_same_scores(rec.recommend(make.USERS, k=5), expected)
    rec.forget(['u7']).save('model')
    rec = Recommender.load('model')
    assert 'u7' not in rec.users_
    assert len(rec.recommend('u0', k=3)) == 3


def test_a_previous_save_is_restored():
    copy_of('0.3/updated')
    before = make.FORMATS / 'release-0.3/default-log.json'
    assert_same_scores(
        Recommender.rollback('model').recommend(make.USERS, k=5),
        json.loads(before.read_text())['lists'],
    )


def draws_dropout_as_the_fixture_did():
    torch.manual_seed(0)
    kept = torch.nn.functional.dropout(torch.ones(12)).nonzero().flatten()
    return kept.tolist() == [2, 6, 7, 9, 10, 11]


@pytest.mark.parametrize('name', RUNS)
def test_a_run_resumes_as_under_its_release(name):
    expected, model = copy_of(name), name.partition('run-')[2]
    if model == 'recvae' and not draws_dropout_as_the_fixture_did():
        pytest.skip('This build of torch draws other dropout masks, under 0.3 too')
    rec = Recommender(model, **make.RUN).fit(make.pairs(), out='model', resume=True)
    assert rec.history_['loss'].tolist() == pytest.approx(expected['losses'], abs=1e-4)


def test_a_hybrid_resumes_from_the_checkpoint_of_its_refit():
    """That checkpoint lacks the weights that today's hybrid has for its vectors."""
    expected = copy_of('0.3/refit')
    stored = Recommender.load('model').model_
    rec = Recommender(**make.REFIT).fit(make.LOG, out='model', resume=True)
    assert rec.report_['refit']['steps'] == expected['steps']
    resumed = Recommender.load('model').model_
    torch.testing.assert_close(
        resumed.signals.state_dict(), stored.signals.state_dict(), rtol=0, atol=0
    )
    assert resumed.vector_blend is not None
