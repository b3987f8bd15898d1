import copy
import math

import numpy as np
import pandas as pd
import pytest
import torch
from typer.testing import CliRunner

from pyg_recdcl import Recommender
from pyg_recdcl.cli import app
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.users import Segments, UserFeatures
from pyg_recdcl.io.items.reader import read_side_table
from pyg_recdcl.models.signals.segments import segment_lifts
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.serving.query.user_scores import UserScores
from tests.helpers import shop_log

LANDS = ['Chile', 'France', 'Japan', 'Kenya']
QUICK = {'model': 'recdcl', 'epochs': 0, 'embedding_dim': 8, 'verbose': False}
SIGNALS = {'signals': 'popularity,trend,segments'}
LOG = shop_log(120).query('~item.str.startswith("staple")')  # Groups share those.
LOG_WITH_LANDS = LOG.assign(land=[LANDS[int(user[1:]) % 4] for user in LOG['user']])
USERS = pd.DataFrame(
    {
        'user': [*(f'u{n}' for n in range(120)), 'listed'],
        'land': [*LANDS * 30, 'Japan'],
        'age': [*(20 + n % 7 for n in range(120)), 22],
    }
)


@pytest.fixture(scope='module')
def rec():
    return Recommender(**QUICK).fit(LOG, users=USERS)


def groups_in(frame):
    return {item.split('-')[0] for item in frame['item']}


def features_of(rec):
    return rec._fitted.data.user_features


def test_lifts_are_smoothed_ratios_of_buyers():
    table = read_side_table(
        'user', pd.DataFrame({'user': list('abcd'), 'land': list('xxyy')})
    )
    users = Vocabulary(list('abcd'))
    segments = Segments.of(UserFeatures.of(table), users, torch.arange(4))
    edges = torch.tensor([[0, 1, 1, 2, 3], [0, 0, 1, 1, 1]])
    lifts = segment_lifts(InteractionGraph(edges, 4, 2, segments=segments), 2.0)
    weight = 1.1  # That of a pair of the present.
    for item, segment, buyers, expected in [(0, 0, 2, 2 * 3 / 5), (0, 1, 0, 2 * 2 / 5)]:
        ratio = (weight * buyers + 2) / (weight * expected + 2)
        assert float(lifts[item, segment]) == pytest.approx(math.log(ratio), abs=1e-6)


def test_only_users_with_events_decide_segments_and_bins():
    frame = pd.DataFrame({'user': list('abcde'), 'age': [30, 30, 40, 40, 35]})
    features = UserFeatures.of(read_side_table('user', frame))
    segments = Segments.of(features, Vocabulary(list('abcde')), torch.arange(3))
    assert segments.names == ['age is 30'] and segments.bins == {'age': [30]}


def test_a_column_that_says_nothing_moves_few_items(rec):
    graph = UserScores(rec._fitted).graph
    sizes = segment_lifts(graph).abs().mean(0)
    is_land = torch.tensor([name.startswith('land') for name in graph.segments.names])
    assert sizes[~is_land].mean() < 0.1 * sizes[is_land].mean()


@pytest.mark.parametrize('group', range(4))
def test_strangers_get_their_segments_items(rec, group):
    lists = rec.recommend(profile={'Land': LANDS[group].upper()}, k=3)
    assert groups_in(lists) == {f'g{group}'}


def test_a_user_who_is_only_in_the_table_gets_the_segments_items(rec):
    assert groups_in(rec.recommend('listed', k=2)) == {'g2'}


def test_what_is_not_known_leaves_popularity(rec):
    scores, notes = UserScores(rec._fitted), []
    found = scores.of_profiles([{}, {'land': None}, {'land': 'Peru'}], notes)
    assert found.equal(scores.popularity.expand(3, -1))
    assert len(notes) == 1 and "'Peru'" in notes[0]
    with pytest.raises(InputError, match="Unknown column of users 'city'"):
        scores.of_profiles([{'city': 'Lima'}], notes)
    with pytest.raises(InputError, match="'age' is a number"):
        scores.of_profiles([{'age': 'old'}], notes)


def test_any_model_serves_strangers_and_says_if_that_is_all(rec):
    simple = Recommender('pop', verbose=False).fit(LOG, users=USERS)
    assert groups_in(simple.recommend(profile={'land': 'Japan'}, k=3)) == {'g2'}
    notes = [str(model.report_['data']['notes']) for model in (simple, rec)]
    assert ['only for users without events' in text for text in notes] == [True, False]


def test_a_model_without_user_features_refuses_them():
    plain = Recommender('pop', verbose=False).fit(LOG)
    with pytest.raises(InputError, match='without user features'):
        UserScores(plain._fitted).of_profiles([{'land': 'Chile'}], [])
    with pytest.raises(InputError, match='without user features'):
        plain.update(users=USERS)
    with pytest.raises(InputError, match='segments needs users'):
        Recommender(**QUICK, **SIGNALS).fit(LOG)


def test_vectors_and_explanations_add_up_to_the_scores(rec):
    assert 'segments' in rec.report_['parts']
    scores = UserScores(rec._fitted)
    users = torch.arange(len(rec.users_))
    products = scores.user_vectors @ scores.scorer.item_vectors().T
    assert torch.allclose(products, scores(users), atol=1e-4)
    best = rec.recommend('u1', k=1).iloc[0]
    parts = rec.explain('u1', best['item']).set_index('reason')['contribution']
    assert parts.sum() == pytest.approx(best['score'], abs=1e-4)
    assert parts['more popular where land is France'] > 0
    parts = rec.explain('u1', 'g0-9').set_index('reason')['contribution']
    assert parts['less popular where land is France'] < 0


def test_a_profile_counts_beside_new_events():
    rec = Recommender(**QUICK, **SIGNALS).fit(LOG, users=USERS)
    assert groups_in(rec.recommend('u1', k=2, events=['g0-0'])) == {'g1'}
    assert groups_in(rec.recommend('listed', k=2, events=['g0-0'])) == {'g2'}


def test_a_history_with_a_profile_scores_as_its_user():
    rec = Recommender(**QUICK, **SIGNALS).fit(LOG, users=USERS)
    scores, users = UserScores(rec._fitted), torch.tensor([5, 2])
    rows = scores.graph.dated_rows.select(users)
    profiles = [scores.listed_profile(user) for user in rec.users_[users.numpy()]]
    found = scores.scorer.score_histories(scores.with_profiles(rows, profiles, []))
    assert torch.allclose(found, scores(users), atol=1e-5)
    assert not torch.allclose(scores.scorer.score_histories(rows), found, atol=1e-3)


def test_columns_of_the_log_teach_the_blend_and_nothing_after_a_cut_does():
    is_late = LOG['timestamp'] > LOG['timestamp'].quantile(0.7)
    moved = LOG_WITH_LANDS.assign(land=LOG_WITH_LANDS['land'].mask(is_late, 'Peru'))
    late = LOG[is_late].tail(40)
    one, other = (
        Recommender(**QUICK, **SIGNALS).fit(log, user_features='land')
        for log in (LOG_WITH_LANDS, moved)
    )
    assert one.report_['parts']['segments']['gain'] > 0.01
    assert one.report_['test'] == other.report_['test']

    one.update(late.assign(user='later', land='Kenya'))
    assert features_of(one).profile('later') == {'land': ['Kenya']}
    one.update(late.assign(user='without'))
    assert features_of(one).profile('without') is None


def test_an_update_merges_by_column_and_is_saved(rec, tmp_path):
    rec = copy.deepcopy(rec)
    rec.save(tmp_path)
    pair = pd.DataFrame({'user': ['u0'], 'item': ['g3-9']})
    before = rec.predict(pair)['score'][0]
    rows = {
        'user': ['u0', 'u1', 'u2', 'new'],
        'land': ['Kenya', None, '<clear>', 'Chile'],
    }
    rec.update(users=pd.DataFrame(rows)).save(tmp_path)
    loaded = Recommender.load(tmp_path)
    assert [features_of(loaded).profile(user) for user in rows['user']] == [
        {'land': ['Kenya'], 'age': 20},
        {'land': ['France'], 'age': 21},
        {'age': 22},
        {'land': ['Chile']},
    ]
    after = loaded.predict(pair)['score'][0]
    assert after > before and after == pytest.approx(rec.predict(pair)['score'][0])
    assert features_of(Recommender.rollback(tmp_path)).profile('new') is None


def text_in(folder):
    return b''.join(file.read_bytes() for file in folder.rglob('*') if file.is_file())


@pytest.mark.parametrize('user', ['u77', 'listed'])
def test_forgetting_removes_a_row_and_its_values_from_all_files(rec, tmp_path, user):
    rec = copy.deepcopy(rec)
    own = pd.DataFrame({'user': [user], 'land': ['Atlantis'], 'age': [98765.5]})
    rec.update(users=own).save(tmp_path)
    rec.update(users=USERS[:1].assign(age=50)).save(tmp_path)
    traces = [f'"{user}"'.encode(), b'Atlantis', b'98765.5']
    assert all(trace in text_in(tmp_path) for trace in traces)
    rec.forget(user).save(tmp_path)
    assert not any(trace in text_in(tmp_path) for trace in traces)
    assert features_of(Recommender.rollback(tmp_path)).profile('u1')['age'] == 21


def test_the_commands_take_a_table_and_resume_refuses_another(tmp_path):
    log, table, out = (str(tmp_path / name) for name in ('log.csv', 'u.csv', 'out'))
    LOG.to_csv(log, index=False)
    USERS.to_csv(table, index=False)
    train = ['train', log, '--out', out, '--users', table, '--user-features', 'land']
    train += ['--signals', SIGNALS['signals'], '-q']
    assert CliRunner().invoke(app, train).exit_code == 0
    changed = USERS.assign(land=np.roll(USERS['land'], 1))
    with pytest.raises(InputError, match='the user table'):
        Recommender(verbose=False, **SIGNALS).fit(
            log, users=changed, user_features='land', out=out, resume=True
        )
    changed.to_csv(table, index=False)
    assert CliRunner().invoke(app, ['update', out, '--users', table]).exit_code == 0
    assert features_of(Recommender.load(out)).profile('u1') == {'land': ['Chile']}
