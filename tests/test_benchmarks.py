import json
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from benchmarks.contenders import MEMORY_BYTES, PRODUCT_FLOP
from benchmarks.floor import Reach, floor_parts, rows_and_edges, totals
from benchmarks.gpu.pieces import Job, Piece
from benchmarks.gpu.runner import Runner
from benchmarks.plain import Plain, Stock
from benchmarks.workloads import Workload
from pyg_recdcl import RecDCL
from pyg_recdcl.nn.graph import InteractionGraph
from tests.helpers import random_edges


@pytest.mark.parametrize('cls', [Plain, Stock])
def test_the_contenders_compute_the_same_loss_as_ours(cls):
    edges = random_edges(30, 20, 90)
    ours, theirs = RecDCL(30, 20, 16), cls(edges, (30, 20), 16)
    head = ours.head
    table = theirs.table if cls is Plain else theirs.lightgcn.embedding.weight
    table.data = ours.encoder.weight.data
    for linear, source in zip(theirs.head.projector[::3], head.projector.linears):
        linear.weight = source.weight
    theirs.head.predictor = head.bcl.predictor
    theirs.head.history = torch.cat([head.bcl.user_history, head.bcl.item_history])
    for pairs in edges.chunk(3, dim=1):
        torch.testing.assert_close(theirs(pairs), ours.loss(edges, pairs))


def test_the_floor_counts_only_what_a_batch_reaches():
    # The path runs user 0, item 0, user 1, item 1, user 2, item 2.
    edges = torch.tensor([[0, 1, 1, 2, 2], [0, 0, 1, 1, 2]])
    adj = InteractionGraph(edges, 3, 3).adj
    assert rows_and_edges(adj, torch.tensor([0, 0])) == (3, 1 + 2)
    assert rows_and_edges(adj, torch.tensor([0, 3])) == (4, 3 + 5)


def test_the_floor_follows_its_formula():
    # On this machine a byte or an operation takes a millisecond, and half in bfloat16.
    seconds = {
        'memory': MEMORY_BYTES / 1e3,
        'matrix-fp32': PRODUCT_FLOP / 1e3,
        'matrix-bf16': PRODUCT_FLOP / 2e3,
    }
    parts = floor_parts(Workload('', 10, 2), Reach(7, 5, 30), seconds, 'bf16')
    rest = (10_800 + 240) / 2 + 24 * (70 + 400)
    assert parts['compulsory'] == pytest.approx(200 + 480)
    assert totals(parts) == pytest.approx(
        {'floor': rest + 1200, 'uncached': rest + 60 * 48}
    )


MACHINE = {'card': 'A card', 'precision': 'bf16', 'torch': '2.0'}
# A fork need not import this module again, and these pieces use no threads.
forks = pytest.mark.filterwarnings('ignore:.*fork.*:DeprecationWarning')


def run_part(pieces, seconds=60, again=False):
    context, path = multiprocessing.get_context('fork'), Path('part.json')
    runner = Runner(Job(Path(), 'cpu', smoke=True), MACHINE, context, again)
    return runner.run(pieces, path, seconds), json.loads(path.read_text())


def succeeds(job):
    yield {'process': os.getpid(), 'earlier': list(job.earlier)}


def ends_with(ending):
    def work(job):
        (job.scratch / 'model').touch()
        yield {'scratch': str(job.scratch)}
        ending()

    return work


@forks
@pytest.mark.parametrize(
    ('ending', 'error'),
    [(lambda: 1 / 0, 'ZeroDivisionError'), (lambda: os._exit(9), 'exit code 9')],
)
def test_a_failing_piece_is_recorded_and_the_rest_goes_on(ending, error):
    pieces = [Piece('bad', ends_with(ending)), Piece('good', succeeds, 'auto', 1)]
    statuses, records = run_part(pieces)
    assert statuses == ['failed', 'done']
    assert error in records['bad']['error']
    assert not Path(records['bad']['scratch']).exists()
    assert records['bad'].items() >= (MACHINE | {'precision': 'fp32'}).items()
    assert records['good'].items() >= (MACHINE | {'earlier': ['bad']}).items()


@forks
def test_a_part_ends_in_time_and_the_next_call_goes_on():
    slow = Piece('slow', ends_with(lambda: time.sleep(60)))
    pieces, started = [slow, Piece('late', succeeds)], time.monotonic()
    statuses, records = run_part(pieces, seconds=1)
    assert time.monotonic() - started < 20
    assert statuses == ['failed', 'waiting']
    assert 'killed' in records['slow']['error']
    assert run_part(pieces, seconds=30)[0] == ['waiting', 'done']


@forks
def test_a_piece_that_is_done_is_repeated_only_on_request():
    pieces = [Piece('good', succeeds)]
    first, skipped, repeated = (
        run_part(pieces, again=again)[1]['good']['process']
        for again in (False, False, True)
    )
    assert first == skipped != repeated


def test_the_subprocess_of_an_unmarked_test_is_shown_no_gpu():
    code = 'import os; print(repr(os.environ.get("CUDA_VISIBLE_DEVICES")))'
    assert subprocess.check_output([sys.executable, '-c', code]).strip() == b"''"
