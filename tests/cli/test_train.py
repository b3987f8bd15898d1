import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from tests.helpers import assert_same_weights

SMALL = ['--preset', 'paper', '--embedding-dim', 16, '--batch-size', 64, '--lr', 0.02]


@pytest.fixture(autouse=True)
def shop(frame):
    frame.to_csv('shop.csv', index=False)


def test_the_help_opens_with_the_ten_flags_that_most_people_need(recdcl):
    text = re.sub(r'\x1b\[[\d;]*m', '', recdcl('train', '--help').out)
    flags = re.findall(r'^\W{1,2}(--[\w-]+)', text, re.MULTILINE)
    assert ' '.join(flags[: flags.index('--help')]) == (
        '--out --items --user-col --item-col --time-col '
        '--repeats --users --preset --max-minutes --refit'
    )


def test_train_then_recommend_and_evaluate(recdcl, frame):
    report = recdcl('train', 'shop.csv', *SMALL, '--epochs', 12, '--json').json
    assert (report['users'], report['items'], report['interactions']) == (60, 40, 360)
    assert report['test']['recall@10'] > 0.8
    assert (
        report['settings'].items() >= {'preset': 'paper', 'beta': 5, 'seed': 0}.items()
    )
    assert report['data']['split'] == {
        'method': 'random',
        'train': 240,
        'valid': 60,
        'test': 60,
    }
    assert len(report['data']['checksum']) == 16
    assert {'steps', 'seconds', 'versions'} < set(report)
    Path('shop.csv').unlink()

    scores = recdcl('evaluate', report['out'], '--json').json
    assert (scores['valid'], scores['test']) == (report['valid'], report['test'])
    lists = pd.read_csv(
        io.StringIO(recdcl('recommend', 'runs/shop', '--all', '-k', 3).out)
    )
    assert list(lists) == ['user', 'item', 'score', 'rank']
    assert lists['rank'].tolist() == [1, 2, 3] * 60
    assert lists.merge(frame).empty


def test_the_demo_shows_customers_and_can_be_run_twice(recdcl):
    for folder in ('demo', 'demo-2'):
        result = recdcl('train', 'demo', '--model', 'pop')
        assert all(word in result.out for word in ('synthetic', 'C0001 bought', 'fast'))
        assert Path('runs', folder, 'model.json').is_file()


@pytest.mark.parametrize('preset', ['paper', 'fast'])
def test_other_test_pairs_change_neither_weights_nor_stopping(recdcl, frame, preset):
    frame[frame.index % 6 > 1].to_csv('train.csv', index=False)
    strangers = pd.DataFrame({'user': ['new', 'u0'], 'item': ['g0-1', 'unseen']})
    tests = {'a': frame[::6], 'b': pd.concat([strangers, frame[1::6], frame[2:9]])}
    for name, test in tests.items():
        test.to_csv(f'{name}.csv', index=False)
        args = [*SMALL, '--preset', preset, '--patience', 1, '--test', f'{name}.csv']
        assert recdcl('train', 'train.csv', *args, '--out', name).code == 0
    a, b = map(Recommender.load, tests)
    assert_same_weights(a.model_, b.model_)
    assert a.history_['epoch'].equals(b.history_['epoch'])
    assert a.report_['test'] != b.report_['test']


def test_with_validation_pairs_alone_all_else_is_training_data(recdcl, frame):
    frame[frame.index % 6 > 0].to_csv('train.csv', index=False)
    frame[::6].to_csv('valid.csv', index=False)
    args = ['train.csv', '--valid', 'valid.csv', *SMALL, '--epochs', 1, '--json']
    report = recdcl('train', *args).json
    assert report['test'] is None
    assert report['data']['split'] == {
        'method': 'given',
        'train': 300,
        'valid': 60,
        'test': 0,
    }


def test_another_process_gives_the_same_model(recdcl):
    args = ['train', 'shop.csv', *map(str, SMALL), '--epochs', '2', '--json', '--quiet']
    command = [sys.executable, '-m', 'pyg_recdcl', *args, '--out', 'there']
    there = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (
        json.loads(there.stdout)['test'] == recdcl(*args, '--out', 'here').json['test']
    )
    assert_same_weights(
        Recommender.load('here').model_, Recommender.load('there').model_
    )
    assert 'Warning' not in there.stderr


@pytest.mark.parametrize(
    ('args', 'message'),
    [
        (['train', 'beuty'], 'neither a file nor a dataset'),
        (['train', 'missing.csv'], 'does not exist'),
        (['train', 'shop.csv', '--batch-size', 1], '--batch-size'),
        (['train', 'shop.csv', '--model', 'recdlc'], "Did you mean 'recdcl'"),
        (['train', 'shop.csv', '--user-col', 'who'], "'user', 'item'"),
        (['train', 'shop.csv', '--epoch', 1], 'epoch'),
        (['train', 'shop.csv', '--out', 'shop.csv'], 'is a file'),
        (['train', 'shop.csv', '--split', 'time'], '--time-col'),
        (['recommend', 'nowhere', '--all'], 'holds no model'),
        (['recommend', 'nowhere'], '--user ID'),
        (['datasets', 'nothing'], 'Unknown dataset'),
    ],
)
def test_a_mistake_exits_2_with_a_sentence(recdcl, args, message):
    result = recdcl(*args)
    assert (result.code, result.out) == (2, '')
    assert message in result.err


def test_inspect_and_datasets(recdcl):
    assert recdcl('inspect', 'shop.csv', '--json').json['interactions'] == 360
    assert 'synthetic' in recdcl('inspect', 'demo').out
    assert 'ml-100k' in recdcl('datasets').out
