"""Two processes on loopback. One launch does all the work, since each takes seconds."""

import json
import os
import socket
import subprocess
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
import torch
import torch.distributed as dist

from pyg_recdcl import Recommender
from pyg_recdcl.datasets import Beauty
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.distributed.sharded import shard_model
from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import read_interactions
from pyg_recdcl.models.solved import ials
from pyg_recdcl.models.solved.ease import SparseEASE
from pyg_recdcl.pipeline.fit.plan import check_run
from pyg_recdcl.pipeline.presets import build_model, resolve
from pyg_recdcl.training import Callback, across_processes
from tests.helpers import clustered_frame, python_path

# An odd width makes the shares uneven. An epoch is one step.
PAPER = {
    'preset': 'paper',
    'embedding_dim': 17,
    'precision': 'fp32',
    'patience': 99,
    'device': 'cpu',
    'verbose': False,
}
LINKED = PAPER | {'preset': 'fast', 'split': 'none', 'link_weight': 2, 'epochs': 1}
LINKED['model'] = 'recdcl'
SOLVED = {
    'model': 'recdcl-hybrid',
    'signals': 'ials,ease',
    'embedding_dim': 4,
    'split': 'none',
    'device': 'cpu',
    'verbose': False,
}
FRAME = clustered_frame()
RACES = 50


class DieAtEpochThree(Callback):
    def on_epoch_end(self, trainer, record):
        if record['epoch'] == 3 and os.environ['RANK'] == '1':
            os._exit(9)


def torchrun(folder, *args):
    with socket.socket() as probe:
        probe.bind(('127.0.0.1', 0))
        port = probe.getsockname()[1]
    loopback = 'lo0' if sys.platform == 'darwin' else 'lo'
    launcher = ['-m', 'torch.distributed.run', '--nproc-per-node', '2']
    address = ['--master-addr', '127.0.0.1', '--master-port', str(port)]
    return subprocess.run(
        [sys.executable, *launcher, *address, *args],
        env=os.environ | {'GLOO_SOCKET_IFNAME': loopback, 'PYTHONPATH': python_path()},
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=240,
    )


def write_unprocessed_datasets(folder):
    lists = FRAME.groupby('user')['item'].agg(' '.join)
    text = ''.join(f'{user} {items}\n' for user, items in lists.items())
    for number in range(2 * RACES):
        raw = folder / f'root-{number}/beauty/raw'
        raw.mkdir(parents=True)
        (raw / 'Beauty.txt').write_text(text)


@pytest.fixture(scope='module')
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp('runs')
    write_unprocessed_datasets(folder)
    Recommender(**PAPER, epochs=8).fit(FRAME, out=folder / 'from-one')
    result = torchrun(folder, __file__)
    assert (folder / 'died').exists(), result.stderr
    assert result.returncode != 0
    return folder


def assert_same_course(one, other):
    columns = ['loss', 'uibt', 'uuii', 'bcl']
    pd.testing.assert_frame_equal(
        one.history_[columns], other.history_[columns], atol=1e-4, rtol=0
    )
    torch.testing.assert_close(
        one.model_.encoder.weight, other.model_.encoder.weight, atol=1e-4, rtol=0
    )
    assert one.report_['test'] == pytest.approx(other.report_['test'])


@pytest.mark.parametrize(
    ('name', 'more'),
    [('two', {}), ('from-one', {}), ('sampled', {'num_neighbors': [3, 3]})],
)
def test_two_processes_match_one(runs, name, more):
    alone = Recommender(**PAPER, **more, epochs=20).fit(FRAME)
    assert_same_course(Recommender.load(runs / name), alone)


def test_after_a_process_dies_another_number_of_them_resumes(runs):
    assert json.loads((runs / 'died/checkpoint/checkpoint.json').read_text())['state'][
        'step'
    ]
    resumed = Recommender(**PAPER, epochs=20).fit(FRAME, out=runs / 'died', resume=True)
    assert_same_course(resumed, Recommender.load(runs / 'two'))


def test_two_processes_fold_links_as_one_does(runs):
    alone = Recommender(**LINKED).fit(FRAME).recommend(k=3)['score']
    together = Recommender.load(runs / 'linked').recommend(k=3)['score']
    pd.testing.assert_series_equal(together, alone, atol=0.01, rtol=0)


def test_two_processes_share_out_the_solvers_rows(runs):
    alone = Recommender(**SOLVED).fit(FRAME).recommend(k=3)['score']
    together = Recommender.load(runs / 'solved').recommend(k=3)['score']
    pd.testing.assert_series_equal(together, alone, atol=0.01, rtol=0)
    for rank in range(2):
        solved = json.loads((runs / f'solved-{rank}.json').read_text())
        assert solved == {'rows': [20, 30], 'columns': [20]}


def test_a_model_can_be_loaded_updated_and_saved_among_processes(runs):
    assert Recommender.load(runs / 'updated').users_[-1] == 'new'


def test_two_processes_that_find_a_dataset_unprocessed_meet_no_race(runs):
    assert len(list(runs.glob('root-*/beauty/processed/*'))) == 2 * 2 * RACES


def test_the_command_runs_the_default_preset_and_one_process_prints():
    FRAME.to_csv('shop.csv')
    args = [
        'train',
        'shop.csv',
        '--out',
        'model',
        '--device',
        'cpu',
        '--refit',
        '--json',
    ]
    result = torchrun('.', '-m', 'pyg_recdcl', *args)
    assert json.loads(result.stdout)['test']['recall@10'] > 0.9
    assert result.stderr.count('60 users') == 1
    assert Recommender.load('model').recommend('u1', k=1)['item'][0].startswith('g1')


def test_each_process_holds_its_share_and_draws_what_one_would():
    settings = resolve({'preset': 'paper', 'embedding_dim': 16})
    whole = build_model(settings, 5000, 70).state_dict()
    model = build_model(settings, 5000, 70)
    shard_model(model, ProcessGroup(1, 2))
    half = model.state_dict()
    data = InteractionData.from_table(read_interactions(FRAME))
    with pytest.raises(UnsupportedError, match='cannot be shared'):
        check_run(resolve({'model': 'ngcf'}), data, ProcessGroup(1, 2))
    for name, value in whole.items():
        is_table = name == 'encoder.weight' or 'history' in name
        assert torch.equal(half[name], value[:, 8:] if is_table else value)


def solve_and_count(rank):
    with (
        patch.object(ials, 'solve_rows', wraps=ials.solve_rows) as rows,
        patch.object(
            SparseEASE, '_columns', autospec=True, side_effect=SparseEASE._columns
        ) as columns,
    ):
        Recommender(**SOLVED).fit(FRAME, out='solved')
    # A query's fold-in, which passes targets too, is no part of the shared work.
    solves = [call.args for call in rows.call_args_list if len(call.args) == 7]
    counts = {
        'rows': sorted({observed.num_rows for observed, *_ in solves}),
        'columns': [len(call.args[2]) for call in columns.call_args_list],
    }
    Path(f'solved-{rank}.json').write_text(json.dumps(counts))


def race_to_process_datasets():
    for number in range(RACES):
        Recommender('pop', split='none', verbose=False).fit(
            'beauty', root=f'root-{number}'
        )
        dist.barrier()  # As in a user's own script, where no process goes first.
        assert Beauty(f'root-{RACES + number}')[0]['item'].num_nodes == 40


if __name__ == '__main__':
    warnings.simplefilter('ignore')  # The datasets are not the published files.
    with across_processes('cpu') as rank:
        race_to_process_datasets()
        solve_and_count(rank)
        Recommender(**PAPER, epochs=20).fit(FRAME, out='two')
        pair = pd.DataFrame({'user': ['new'], 'item': FRAME['item'][:1]})
        Recommender.load('two').update(pair, epochs=1).save('updated')
        Recommender(**PAPER, epochs=20).fit(FRAME, out='from-one', resume=True)
        Recommender(**PAPER, epochs=20, num_neighbors=[3, 3]).fit(FRAME, out='sampled')
        Recommender(**LINKED).fit(FRAME, out='linked')
        Recommender(**PAPER).fit(FRAME, out='died', callbacks=[DieAtEpochThree()])
