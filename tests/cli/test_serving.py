import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from tests.helpers import SMALL


@pytest.fixture(autouse=True)
def rec(frame):
    frame['item'] = frame['item'].replace({'g0-0': '=cmd\x1b[2J'})
    return Recommender(**SMALL, epochs=2).fit(frame, out='model')


def test_recommend_gives_what_the_library_gives(recdcl, rec):
    Path('deny.txt').write_text('g1-1\r\n\r\ng1-2\r\n', encoding='utf-16')
    args = ['--user', 'u1', '--user', 'x', '--on-unknown', 'skip', '--deny', 'deny.txt']
    assert recdcl('recommend', 'model', *args, '-k', 99, '-o', 'out.parquet').code == 0
    expected = rec.recommend('u1', k=99, deny=['g1-1', 'g1-2'])
    pd.testing.assert_frame_equal(
        pd.read_parquet('out.parquet'), expected, check_dtype=False
    )
    rows = recdcl('recommend', 'model', '--item', 'g1-1', '--json').json[
        'recommendations'
    ]
    assert rows == rec.recommend_from_items('g1-1').to_dict('records')
    assert recdcl('recommend', 'model', '--user', 'x').code == 2


def test_ids_are_harmless_in_a_pipe_and_in_a_terminal(recdcl, monkeypatch):
    args = ['recommend', 'model', '--user', 'u1', '-k', 99]
    assert ",'=cmd" in recdcl(*args).out
    assert ',=cmd' in recdcl(*args, '--no-guard-formulas').out
    monkeypatch.setattr(sys.stdout, 'isatty', lambda: True)
    assert '=cmd\\x1b[2J' in recdcl(*args).out


def test_similar_explain_and_export(recdcl, rec):
    similar = pd.read_csv(io.StringIO(recdcl('similar', 'model', '--user', 'u1').out))
    assert similar['user'].tolist() == rec.similar_users('u1')['user'].tolist()
    parts = recdcl('explain', 'model', '--user', 'u1', '--item', 'g2-2', '--json').json
    assert recdcl('export', 'model').code == 0
    user, item = (np.load(f'model/vectors/{r}_vectors.npy') for r in ('user', 'item'))
    score = user[1] @ item[rec.items_.get_loc('g2-2')]
    assert sum(p['contribution'] for p in parts['parts']) == pytest.approx(
        score, abs=1e-6
    )


def test_update_prints_its_counts_and_its_check(recdcl, rec):
    Path('new.csv').write_text(f'user,item\nu1,{rec.recommend("u1")["item"][0]}\n')
    shown = recdcl('update', 'model', 'new.csv', '--full').out
    assert '1 events were new.\nSolved all users and items again.' in shown
    assert (
        'of 1 lists on the new events, before learning them: model 1.0000, pop '
        in shown
    )
    again = recdcl('update', 'model', 'new.csv', '--json').json
    assert (again['events'], again['repeated'], again['is_full']) == (0, 1, False)
    assert 'Skipped 1 that' in recdcl('update', 'model', 'new.csv').out


def test_a_quiet_update_warns_of_a_model_that_has_fallen_behind(recdcl, rec, caplog):
    check = {'users': 500, 'recall': {'model': 0.1, 'pop': 0.4}}
    nothing = dict.fromkeys(['users', 'items', 'interactions', 'epochs'], 0)
    rec._fitted.report['updates'] = [nothing | {'check': check}] * 3
    rec.save('model')
    assert recdcl('update', 'model', '--full', '--quiet').code == 0
    assert 'Warning: The model has fallen behind all-time best-sellers' in caplog.text


def test_update(recdcl):
    Path('new.csv').write_text('user,item\nann,g1-1\n')
    assert (
        recdcl('update', 'model', 'new.csv', '--out', 'newer', '--json').json['users']
        == 1
    )
    assert recdcl('recommend', 'newer', '--user', 'ann').code == 0
    assert recdcl('recommend', 'model', '--user', 'ann').code == 2
    assert recdcl('update', 'model', 'new.csv', '--out', 'newer').code == 2


@pytest.mark.parametrize(
    'command',
    ['inspect sales.csv', '', 'export model --out', 'report model -o', 'recommend'],
)
def test_a_url_in_the_wrong_place_shows_no_password(recdcl, command):
    url = 'postgresql://shop:s3cret@127.0.0.1/shop'
    result = recdcl(*command.split(), url, *['--all'] * (command == 'recommend'))
    assert result.code == 2 and 's3cret' not in result.out + result.err
