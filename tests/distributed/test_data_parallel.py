"""Two ranks that meet through a file. One launch runs every scenario of ranks.py."""

import os
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import pytest
import torch

from tests.distributed.ranks import EDGES, STEPS, new_model
from tests.helpers import pair_set, python_path

HISTORIES = ['head.bcl.user_history', 'head.bcl.item_history']
WHOLE_EPOCHS = ['own loop', 'lightning', 'lightning, sampled', 'lightning, mixed']
WHOLE_EPOCHS += ['stored', 'stored, sparse']


@pytest.fixture(scope='module')
def ranks(tmp_path_factory):
    folder, here = tmp_path_factory.mktemp('ranks'), Path(__file__).parent
    env = os.environ | {
        'GLOO_SOCKET_IFNAME': 'lo0' if sys.platform == 'darwin' else 'lo',
        'PYTHONPATH': python_path(),
        'OMP_NUM_THREADS': '1',
        # Lightning finds the group set up, and would otherwise look for a port.
        'MASTER_ADDR': '127.0.0.1',
        'MASTER_PORT': '0',
    }
    processes = [
        subprocess.Popen(
            [sys.executable, here / 'ranks.py', str(rank)],
            env=env | {'LOCAL_RANK': str(rank)},
            cwd=folder,
        )
        for rank in range(2)
    ]
    try:
        assert [process.wait(timeout=240) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    first, second = (torch.load(folder / f'{n}.pt', weights_only=True) for n in (0, 1))
    return {name: (first[name], second[name]) for name in first}


@pytest.mark.parametrize(
    'name',
    [
        *WHOLE_EPOCHS,
        *('uneven', 'no broadcast', 'no_sync', 'own encoder', 'two wrappers'),
        *('own group', 'inductive', 'uneven groups', 'buir', 'vae', 'tuned'),
    ],
)
def test_the_ranks_end_with_equal_weights_and_histories(ranks, name):
    first, second = ranks[name]
    torch.testing.assert_close(first['end'], second['end'], rtol=0, atol=0)
    assert any(not torch.equal(v, first['start'][k]) for k, v in first['end'].items())


@pytest.mark.parametrize('name', ['tuned', 'tuned, no_sync'])
def test_each_rank_counts_the_items_of_all(ranks, name):
    expected = torch.cat([pairs[1] for step in STEPS for pairs in step]).bincount()
    for result in ranks[name]:
        assert result['end']['head.softmax.item_count'].equal(expected)


@pytest.mark.parametrize('name', WHOLE_EPOCHS)
def test_no_history_row_of_a_trained_node_is_at_its_start(ranks, name):
    for key, nodes in zip(HISTORIES, EDGES):
        for result in ranks[name]:
            for origin in ranks[name]:
                is_unchanged = result['end'][key] == origin['start'][key]
                assert not is_unchanged[nodes].all(1).any()


def test_sparse_gradients_are_averaged_as_dense_ones_are(ranks):
    sparse, dense = ranks['stored, sparse'][0], ranks['stored'][0]
    torch.testing.assert_close(sparse['end'], dense['end'], rtol=0, atol=1e-4)


@pytest.mark.parametrize('name', ['lightning', 'stored'])
def test_each_rank_gets_half_of_the_pairs(ranks, name):
    first, second = (pair_set(result['seen']) for result in ranks[name])
    assert len(first) == len(second) == EDGES.size(1) // 2
    assert first | second == pair_set(EDGES)


@pytest.mark.parametrize(
    ('name', 'rounds'),
    [
        ('uneven', [[step] for step in STEPS]),
        ('no broadcast', [[step] for step in STEPS]),
        ('no_sync', [STEPS]),
    ],
)
def test_two_ranks_match_the_steps_written_out(ranks, name, rounds):
    model = new_model()
    model.load_state_dict(ranks[name][0]['start'])
    for steps in rounds:
        copies = [deepcopy(model), deepcopy(model)]
        for rank, copy in enumerate(copies):
            for step in steps:
                copy.loss(EDGES, step[rank]).backward()
            for key, nodes in zip(HISTORIES, torch.cat([s[rank] for s in steps], 1)):
                model.get_buffer(key)[nodes] = copy.get_buffer(key)[nodes]
        for copy in copies:
            for parameter, own in zip(model.parameters(), copy.parameters()):
                if own.grad is not None:
                    parameter.data -= 0.1 * own.grad / 2
    torch.testing.assert_close(
        ranks[name][1]['end'], model.state_dict(), rtol=0, atol=1e-4
    )


def test_the_higher_rank_wins_a_node_that_both_wrote(ranks):
    assert [rows.tolist() for rows in ranks['same node']] == [[2, 1, 2]] * 2


def test_the_wrapper_still_broadcasts_other_buffers_but_not_the_history(ranks):
    assert ranks['buffers'] == ([[3]], [[3]])


def test_state_that_follows_the_steps_moves(ranks):
    assert ranks['vae'][1]['end']['steps'] == len(STEPS)
    start, end = (ranks['buir'][0][when]['head.weight'] for when in ('start', 'end'))
    assert not torch.equal(start, end)


def test_a_wrapper_that_is_older_than_our_first_module_is_known(ranks):
    assert all('RecDCLLoss has weights' in text for text in ranks['wrapped first'])


def test_models_without_a_wrapper_stay_independent(ranks):
    first, second = ranks['independent']
    for key in ['encoder.weight', *HISTORIES]:
        assert not torch.equal(first['end'][key], first['start'][key])
        assert (first['end'][key] != second['end'][key]).all()


@pytest.mark.parametrize(
    ('mistake', 'words'),
    [
        ('past_the_wrapper', 'ddp(batch, return_loss=True)'),
        ('other_model', 'BUIR is in DistributedDataParallel'),
        ('forward', 'Call the wrapper itself'),
        ('sparse_too_late', 'Set it first'),
        ('own_loss', 'the wrapper was never called'),
        ('trainer', 'delete the wrapper'),
        ('head_outside', 'InputError: RecDCLLoss has weights'),
        ('history_outside', 'InputError: BCLLoss has weights or a history'),
        ('encoder_outside', 'The encoder before RecDCLLoss has weights'),
        ('encoder_bypassed', 'called without its wrapper'),
        ('unfrozen', 'once it is complete'),
        ('join', 'the same number of steps'),
        ('solved', 'any parameter that requires a gradient'),
    ],
)
def test_a_way_that_would_not_synchronise_is_refused(ranks, mistake, words):
    for messages in ranks['refusals']:
        assert words in messages[mistake]
