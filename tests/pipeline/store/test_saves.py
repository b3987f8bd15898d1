import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.cli import main
from pyg_recdcl.errors import InputError
from pyg_recdcl.store import lock
from pyg_recdcl.store.lock import locked
from tests.helpers import SMALL, item_titles
from tests.servers import serving

RUN = Path('run')
FORMATS = Path(__file__).parents[2] / 'formats'


def news(user, item='g0-0'):
    return pd.DataFrame({'user': [user], 'item': [item]})


def load(folder=RUN):
    return Recommender.load(folder).set_params(verbose=False)


@pytest.fixture
def rec(frame):
    return Recommender('ease', split='none', verbose=False).fit(frame, out=RUN)


def test_the_previous_save_is_kept_without_a_copy_and_restored_once(rec):
    rec.update(news('ann')).save(RUN)
    expected = rec.recommend()
    inodes = {file.stat().st_ino for file in RUN.glob('*.safetensors')}
    rec.update(news('bob')).save(RUN)
    later = {file.stat().st_ino for file in RUN.glob('*.safetensors')}
    assert (len(later), len(later & inodes)) == (2, 1)
    pd.testing.assert_frame_equal(Recommender.rollback(RUN).recommend(), expected)
    assert len(list(RUN.glob('*.*s*'))) == 2
    with pytest.raises(InputError, match='no previous save'):
        Recommender.rollback(RUN)
    with pytest.raises(InputError, match='has changed since'):
        rec.save(RUN)


def test_saves_that_bring_nothing_leave_the_previous_one(frame):
    titles = item_titles()
    rec = Recommender(
        'recdcl',
        split='none',
        epochs=0,
        embedding_dim=8,
        max_minutes=1e-6,
        verbose=False,
    )
    rec.fit(frame, items=titles, out=RUN).update(news('ann')).save(RUN)
    rec.save(RUN)
    load().update(news('ann'), items=titles).save(RUN)
    shutil.copytree(RUN, 'copy')
    assert 'ann' not in Recommender.rollback('copy').users_

    load().update(items=titles[:1].assign(title='road bike')).save(RUN)
    assert 'ann' in Recommender.rollback(RUN).users_


@pytest.mark.parametrize('trained', [{'in_stock': True}, {}], ids=['known', 'new'])
def test_the_stock_does_not_use_up_the_step_of_a_rollback(frame, trained):
    titles = item_titles()
    rec = Recommender('recdcl', split='none', epochs=0, embedding_dim=8, verbose=False)
    rec.fit(frame, items=titles.assign(**trained), out=RUN)
    rec.update(news('ann')).save(RUN)
    stock = titles.drop(columns='title').assign(in_stock=titles.index > 0)
    load().update(items=stock).save(RUN)
    rec = Recommender.rollback(RUN)
    assert 'ann' not in rec.users_
    sold_out = rec.recommend_from_items([titles.iloc[1, 0]], where='in_stock=false')
    assert sold_out['item'].tolist() == [titles.iloc[0, 0]]


def test_a_fit_that_saves_twice_keeps_the_model_from_before_it(rec, frame):
    Recommender(**SMALL, epochs=1, refit=True).fit(frame, out=RUN, overwrite=True)
    assert 'refit' in load().report_
    assert Recommender.rollback(RUN).report_ == rec.report_


def test_a_damaged_save_is_replaced_by_the_previous_one_and_never_the_reverse(rec):
    (first,) = RUN.glob('*.safetensors')
    rec.update(news('ann')).save(RUN)
    shutil.copytree(RUN, 'copy')
    Path('copy/model.json').write_text('{')
    assert 'ann' not in Recommender.rollback('copy').users_

    first.write_bytes(b'')
    with pytest.raises(InputError, match='damaged'):
        Recommender.rollback(RUN)
    assert 'ann' in load().users_


@pytest.mark.parametrize('name', ['v1/run', 'v2/run', 'v3/run'])
def test_a_folder_of_any_format_comes_back_byte_for_byte(name):
    shutil.copytree(FORMATS / name, RUN)
    old = load()
    old.update(news('ann', old.items_[0])).save(RUN)
    Recommender.rollback(RUN)
    for file in (FORMATS / name).glob('model*'):
        assert (RUN / file.name).read_bytes() == file.read_bytes()


def test_a_server_follows_a_rollback_and_a_forgetting(rec, recdcl):
    rec.update(news('ann')).save(RUN)
    with serving(RUN) as client:

        def codes():
            client.model.refresh()
            users = ('ann', 'u1', 'u2')
            return [client.ask('/recommend', user=u).status_code for u in users]

        assert codes() == [200, 200, 200]
        assert recdcl('forget', RUN, '--user', 'u1', '--json').json['users'] == 1
        assert codes() == [200, 404, 200]
        assert recdcl('rollback', RUN, '--json').json['users'] == 59
        assert codes() == [404, 404, 200]


def test_a_save_over_a_changed_folder_is_refused_with_the_mend(rec):
    one, other = load().update(news('ann')), load().update(news('bob'))
    one.save(RUN)
    with pytest.raises(InputError, match='has changed since.*Load it again'):
        other.save(RUN)
    assert load().users_[-1] == 'ann'


def test_commands_that_update_at_once_take_turns(rec):
    users = ['ann', 'bob', 'cy']
    for user in users:
        news(user).to_csv(f'{user}.csv', index=False)

    def update(user):
        with pytest.raises(SystemExit, match='0'):
            main(['update', str(RUN), f'{user}.csv', '--quiet'])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(update, users))
    assert sorted(load().users_[-3:]) == users


def test_writers_are_refused_while_a_model_trains_and_readers_are_not(
    rec, frame, recdcl, monkeypatch
):
    monkeypatch.setattr(lock, '_SECONDS_UNTIL_NOTE', 0)
    monkeypatch.setattr(lock, '_SECONDS_UNTIL_REFUSAL', 0)
    is_training, may_end = threading.Event(), threading.Event()

    def waiting(runs):
        is_training.set()
        may_end.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr('pyg_recdcl.pipeline.fit.runs.Runs.train_first', waiting)
    with ThreadPoolExecutor() as pool:
        pool.submit(rec.fit, frame, out=RUN, overwrite=True)
        assert is_training.wait(60)
        results = [
            recdcl('update', RUN, '--full'),
            recdcl('forget', RUN, '--user', 'u1'),
            recdcl('rollback', RUN),
        ]
        reader = recdcl('recommend', RUN, '--user', 'u1')
        may_end.set()
    assert [(r.code, 'still writing' in r.err) for r in results] == [(2, True)] * 3
    assert reader.code == 0
    with locked(RUN), locked(RUN):
        rec.save(RUN)


def test_reading_writes_nothing_into_the_folder(recdcl):
    shutil.copytree(FORMATS / 'v1' / 'recdcl', RUN)
    before = sorted(RUN.iterdir())
    assert recdcl('update', RUN, '--full', '--out', 'new').code == 0
    assert sorted(RUN.iterdir()) == before
    for command in (['update', '--full'], ['rollback'], ['forget', '--user', 'a']):
        assert 'holds no model' in recdcl(*command, 'missing').err
    assert not Path('missing').exists()
