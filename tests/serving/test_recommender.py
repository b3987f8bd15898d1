from pathlib import Path

import pandas as pd
import pytest
import scipy.sparse
import torch
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from pyg_recdcl import Recommender
from pyg_recdcl.data import to_graph
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.io import read_interactions
from pyg_recdcl.pipeline.fit import memory
from pyg_recdcl.training import Callback
from tests.helpers import SMALL, assert_same_weights


def test_it_is_a_scikit_learn_estimator(rec):
    assert repr(Recommender(alpha=2)) == 'Recommender(alpha=2)'
    twin = clone(rec).set_params(seed=3)
    assert twin.get_params() == rec.get_params() | {'seed': 3}
    with pytest.raises(NotFittedError):
        twin.recommend()
    with pytest.raises(InputError, match="Did you mean 'embedding_dim'"):
        Recommender(embeding_dim=8)


@pytest.mark.parametrize(
    'ids',
    [
        pd.Series(['007', '7', 'NA', '東京']),
        pd.Series(['a', 'b', 'c', 'd'], dtype='string'),
        pd.Series(['a', 'b', 'c', 'd'], dtype='category'),
        pd.Series([2**60, 2**60 + 1, 3, -4]),
        pd.Series([2**63 + 1, 2, 3, 4], dtype='uint64'),
        pd.Series([1, 2, 3, 4], dtype='Int32'),
        pd.Series([1, 2, 3, 4], dtype='category'),
        pd.Series([17850.0, 2.0, 3.0, 4.0]),
        pd.Series([85123, '85123A', 3, 'x'], dtype=object),
    ],
    ids=lambda ids: str(ids.dtype),
)
def test_ids_come_back_as_they_were_given_also_after_saving(ids):
    rec = Recommender(**SMALL, epochs=1).fit(pd.DataFrame({'user': ids, 'item': ids}))
    rec.save('model')
    for served in (rec, Recommender.load('model')):
        lists = served.recommend([ids[0], str(ids[1])], k=9)
        assert lists['user'].dtype == lists['item'].dtype == ids.dtype
        assert lists['user'].tolist() == [ids[0]] * 3 + [ids[1]] * 3
        assert set(lists['item'][:3]) == set(ids[1:])


def test_either_spelling_of_a_float_id_finds_the_user():
    Path('a.csv').write_text('user,item\n17850.0,a\n2.0,b\n')
    rec = Recommender(**SMALL, epochs=1).fit('a.csv')
    lists = rec.recommend(['17850', '17850.0', 17850, 17850.0])
    assert lists[['user', 'item']].to_numpy().tolist() == [['17850', 'b']] * 4


def test_a_graph_and_a_matrix_give_the_model_of_their_table(frame):
    table = read_interactions(frame)
    sources = frame, to_graph(table)
    models = [Recommender(**SMALL, epochs=1).fit(source) for source in sources]
    pd.testing.assert_frame_equal(*(m.recommend() for m in models), check_dtype=False)
    matrix = scipy.sparse.coo_array(([1] * len(table), tuple(table.pairs)))
    known = Recommender(**SMALL, epochs=1).fit(matrix).known_items()
    assert set(zip(known['user'], known['item'])) == set(zip(*table.pairs))


def test_refit_trains_anew_on_everything_for_the_best_epoch_count(frame):
    evaluated = Recommender(**SMALL, patience=1).fit(frame)
    refitted = Recommender(**SMALL, patience=1, refit=True).fit(frame, out='run')
    epochs = evaluated.report_['best_epoch']
    direct = Recommender(**SMALL, epochs=epochs, split='none').fit(frame)
    assert_same_weights(refitted.model_, direct.model_)
    assert refitted.report_['test'] == evaluated.report_['test']
    pd.testing.assert_frame_equal(
        Recommender.load('run').recommend(), direct.recommend()
    )
    with pytest.raises(InputError, match='no held-out pairs'):
        refitted.evaluate()


def test_evaluating_on_other_pairs(rec, frame):
    held_out = rec.recommend(k=1)[['user', 'item']]
    stranger = pd.DataFrame({'user': ['x'], 'item': ['g0-0']})
    scores = rec.evaluate(pd.concat([held_out, frame[:5], stranger]), ks=[1])
    assert scores == {'valid': None, 'test': {'recall@1': 1, 'ndcg@1': 1}}


@pytest.mark.parametrize('epochs', [0, 3])
def test_update_takes_in_users_items_and_interactions(rec, epochs):
    rec.save('model')
    loaded = Recommender.load('model')
    bought = rec.recommend('u1', k=1)['item'][0]
    rows = [('fresh', 'g3-0'), ('fresh', 'g3-1'), ('u1', bought)]
    rows += [(f'u{n}', 'g2-new') for n in range(2, 40, 4)]
    loaded.update(pd.DataFrame(rows), epochs=epochs).save('model')
    after = Recommender.load('model')
    (update,) = after.report_['updates']
    added = {'users': 1, 'items': 1, 'interactions': 13, 'epochs': epochs}
    assert added.items() <= update.items()
    assert set(after.recommend('fresh', k=5)['item'].str[:2]) == {'g3'}
    assert 'g2-new' in after.recommend('u58', k=5)['item'].tolist()
    assert bought not in after.recommend('u1', k=99)['item'].tolist()
    kept = torch.equal(after.model_.encoder.weight[:60], rec.model_.encoder.weight[:60])
    assert kept == (epochs == 0)


def test_update_keeps_the_type_of_ids_when_it_can():
    rec = Recommender(**SMALL, epochs=1).fit(
        pd.DataFrame({'user': [1, 2], 'item': [1, 2]})
    )
    Path('new.csv').write_text('user,item\n1,007\n3,2\n')
    rec.update('new.csv')
    assert (rec.users_.tolist(), rec.items_.tolist()) == ([1, 2, 3], [1, 2, '007'])


def test_a_diverged_run_saves_its_best_model(frame):
    class Poison(Callback):
        def on_epoch_end(self, trainer, record):
            trainer.model.head.bcl.user_history.fill_(torch.nan)

    with pytest.raises(DivergedError):
        Recommender(**SMALL).fit(frame, out='run', callbacks=[Poison()])
    expected = Recommender(**SMALL, epochs=1).fit(frame).recommend()
    pd.testing.assert_frame_equal(Recommender.load('run').recommend(), expected)


def test_a_run_too_large_is_refused_with_settings_that_fit(frame, monkeypatch):
    with pytest.raises(InputError, match='needs about .* GB'):
        Recommender(embedding_dim=10**7, verbose=False).fit(frame)
    monkeypatch.setattr(memory, 'available_bytes', lambda device: 260_000_000)
    with pytest.raises(InputError, match=r'would fit with .*--embedding-dim\) 512\b'):
        Recommender(preset='paper', verbose=False).fit(frame)
    fitting = Recommender(preset='paper', embedding_dim=512, epochs=1, verbose=False)
    assert fitting.fit(frame).report_['steps'] == 1


def test_later_files_are_read_like_the_training_file(frame):
    frame[['item', 'user']].to_csv('old.csv', header=False, index=False)
    rec = Recommender('pop').fit('old.csv', user_col=1, item_col=0)
    Path('new.csv').write_text('g0-1,u99\n')
    rec.update('new.csv').update(pd.DataFrame({'user': ['u98'], 'item': ['g0-1']}))
    assert (rec.users_[-2:].tolist(), len(rec.items_)) == (['u99', 'u98'], 40)


def test_what_would_mislead_is_refused_or_noted(frame, capsys):
    with pytest.raises(InputError, match='would discard'):
        Recommender('pop', split='random').fit(frame[5:], test=frame[:5])
    rec = Recommender('pop').fit('demo', min_interactions=3)
    with pytest.raises(InputError, match='pairs of ids'):
        rec.evaluate(rec.split_[2])
    rec.recommend('C0001', deny=['7,gone'])
    assert 'denied ids are unknown' in capsys.readouterr().err


def test_messages_are_log_records_unless_they_are_shown(frame, caplog, capsys):
    with caplog.at_level('INFO', 'pyg_recdcl'):
        Recommender('pop', verbose=False).fit(frame)
        assert capsys.readouterr().err == ''
        assert any('60 users' in message for message in caplog.messages)
        caplog.clear()
        Recommender('pop').fit(frame)
    assert '60 users' in capsys.readouterr().err
    assert caplog.messages == []


def test_it_works_in_a_pipeline_and_a_grid_search(frame):
    rename = FunctionTransformer(lambda table: table.set_axis(['user', 'item'], axis=1))
    steps = make_pipeline(rename, Recommender('ials', split='none', verbose=False))
    grid = {'recommender__embedding_dim': [1, 4]}
    search = GridSearchCV(steps, grid, cv=KFold(3, shuffle=True, random_state=0))
    search.fit(frame.set_axis(['a', 'b'], axis=1))
    assert search.best_params_ == {'recommender__embedding_dim': 4}
    assert search.best_score_ > 0.6


def test_training_on_validation_pairs_learns_them_and_never_the_test(frame):
    train, valid, test = frame[frame.index % 6 > 1], frame[::6], frame[1::6]
    rec = Recommender('pop', train_on_valid=True, verbose=False)
    rec.fit(train, valid=valid, test=test, out='run')
    counts = pd.concat([train, valid])['item'].value_counts()
    assert rec.model_.counts.tolist() == counts[rec.items_].tolist()
    alone = Recommender('pop', verbose=False).fit(train, valid=valid, test=test)
    assert rec.report_['valid'] == alone.report_['valid']
    assert rec.report_['test'] != alone.report_['test']
    assert Recommender.load('run').evaluate()['test'] == rec.report_['test']
