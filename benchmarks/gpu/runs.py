"""The paper's runs at its own size, each through ``recdcl train``."""

import io
import json
import shutil
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial

from benchmarks.gpu.data import FILES, embedding_dim
from benchmarks.gpu.pieces import Job, Piece, Record
from benchmarks.gpu.timing import peak_memory
from benchmarks.paper import BASELINES, flags_of
from benchmarks.records import course, in_percent
from pyg_recdcl.cli import main
from pyg_recdcl.experiments.paper import ABLATION

_FIRST_BASELINES = ('directau', 'lightgcn')
# NeuMF runs a network on every pair of a user and an item, so its test is slow.
_BASELINE_SECONDS = {'neumf': 300}


def _training_seconds(limit: float) -> float:
    """Reading, the last validation, the test and saving must fit in the limit too."""
    return max(min(0.8 * limit, limit - 30), limit / 2)


def _train(dataset: str, flags: str, job: Job) -> Iterator[Record]:
    flags = (
        f'--preset paper --embedding-dim {embedding_dim(job)} {flags} '
        f'--device {job.device} --no-checkpoints '
        f'--max-minutes {_training_seconds(job.seconds) / 60:.2f} '
        f'{"--max-steps 4" if job.smoke else ""}'
    ).split()
    yield {'command': ' '.join(['recdcl train', dataset, *flags])}
    # Only a dataset's name selects the paper's settings for it. With its files in
    # place, nothing is fetched.
    source, raw = job.data / FILES[dataset], job.scratch / dataset / 'raw'
    shutil.copytree(source if source.is_dir() else source.parent, raw)
    if job.smoke:
        warnings.filterwarnings('ignore', 'The files in')
    model = job.scratch / 'model'
    folders = ['--root', str(job.scratch), '--out', str(model)]
    with redirect_stdout(io.StringIO()) as output:
        try:
            main(['train', dataset, *flags, *folders, '--json', '--quiet'])
        except SystemExit as stop:
            if stop.code:  # The record needs the error that the command only printed.
                raise (stop.__context__ or stop) from None
    report = json.loads(output.getvalue())
    yield {
        'cut_short': report['stopped_by'] != 'patience',
        'valid': in_percent(report['valid']),
        'test': in_percent(report['test']),
        'best_epoch': report['best_epoch'],
        'steps': report['steps'],
        **course(report, model),
        **peak_memory(job),
    }


def _piece(name: str, dataset: str, flags: str, seconds: float) -> Piece:
    return Piece(name, partial(_train, dataset, flags), 'auto', seconds)


BEAUTY = [_piece(f'seed-{n}', 'beauty', f'--seed {n}', 300) for n in range(3)]
YELP = [_piece('seed-0', 'yelp', '--seed 0', 540)]
ABLATIONS = [
    _piece(terms.lower(), 'beauty', flags_of(settings), 180)
    for terms, settings in ABLATION.items()
]
BASELINE_RUNS = [
    _piece(m, 'beauty', f'--model {m} {BASELINES[m]}', _BASELINE_SECONDS.get(m, 120))
    for m in dict.fromkeys([*_FIRST_BASELINES, *BASELINES])
]
