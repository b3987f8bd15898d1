"""Tunes a peer by our own search, and scores its lists by our own evaluator."""

import json
import math
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch_geometric.data import HeteroData

from benchmarks.peers.settings import Task
from benchmarks.records import in_percent
from pyg_recdcl._pairs import TEST, VALID
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.pipeline.fit.plan import make_plan
from pyg_recdcl.pipeline.inputs.sources import load_source
from pyg_recdcl.tuning.search import Space, Values, coordinate_search, search

# A trial ends after so many rounds in a row without a gain of this share.
_PATIENCE, _MIN_GAIN = 2, 0.005
_ENVIRONMENT = {
    'OMP_NUM_THREADS': '1',
    'OPENBLAS_NUM_THREADS': '1',
    # Our trainer asks glibc to keep freed memory, so the peers get the same help.
    'MALLOC_MMAP_MAX_': '0',
    'MALLOC_TRIM_THRESHOLD_': str(2**31),
}


class Round(NamedTuple):
    scores: dict[str, float]
    cpu_seconds: float
    version: str


class Trial(NamedTuple):
    """The best round under some settings, and the time until it was reached."""

    objective: float
    settings: Values
    rounds: int
    scores: list[float]
    cpu_seconds: float


def held_out_parts(source: str, split: str) -> list[HeteroData]:
    """The validation and the test graph, exactly as `recdcl train` makes them."""
    loaded = load_source(source, split=split, seeks_time=True)
    data = make_plan(loaded, {'split': split}).data
    return [data.as_of(part).graph(part) for part in (VALID, TEST)]


def score_lists(evaluator: Evaluator, lists: np.ndarray) -> dict[str, float]:
    """The evaluator leaves out of a peer's lists what it leaves out of ours."""
    places = torch.from_numpy(lists).long()
    num_items = evaluator.shape[1]

    def score(users: torch.Tensor) -> torch.Tensor:
        items = places[torch.searchsorted(evaluator.users, users)]
        scores = torch.zeros(len(users), num_items + 1)  # Padding goes to the last.
        by_place = torch.arange(items.size(1), 0, -1.0).expand_as(items)
        return scores.scatter_(1, items % (num_items + 1), by_place)[:, :-1].clone()

    return evaluator(score)


def rounds_of(
    command: list[str], graph: HeteroData, settings: Values, step: int = 1
) -> Iterator[Round]:
    """Trains a peer on a graph's events, and scores it after every ``step`` rounds."""
    evaluator, (user, item) = Evaluator(graph, (10, 20)), graph.event_log.pairs.numpy()
    time, tested = graph.event_log.time.numpy(), evaluator.users.numpy()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, 'log.npz')
        np.savez(log, user=user, item=item, time=time, tested_users=tested)
        with subprocess.Popen(
            [*command, folder, json.dumps(settings), str(step)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[2],
            env=os.environ | _ENVIRONMENT,
            text=True,
        ) as worker:
            try:
                for reply in worker.stdout:
                    lists = np.load(log.with_name('lists.npy'))
                    yield Round(score_lists(evaluator, lists), **json.loads(reply))
                    print(file=worker.stdin, flush=True)
            finally:
                worker.kill()
    raise RuntimeError(f'The peer failed under {settings}.')


class _OutOfTime(Exception):
    pass


def tune_and_test(
    command: list[str], space: Space, valid: HeteroData, test: HeteroData, task: Task
) -> dict:
    """Searches on validation data, and trains the best settings anew on all events
    before the test. The peer's CPU time for both stays near ``task.minutes``."""
    trials: list[Trial] = []
    spent = 0.0

    def objective(settings: Values) -> float:
        nonlocal spent
        before, best = spent, Trial(-math.inf, settings, 0, [], 0)
        trials.append(best)
        with closing(rounds_of(command, valid, settings)) as rounds:
            for count, (scores, seconds, _) in enumerate(rounds, 1):
                pair, spent = in_percent(scores, task.k), before + seconds
                if (value := math.prod(pair) ** 0.5) > best.objective * (1 + _MIN_GAIN):
                    best = trials[-1] = Trial(value, settings, count, pair, seconds)
                print(settings, count, pair, f'{spent:.0f} s', flush=True)
                if spent + incumbent().cpu_seconds > 60 * task.minutes:
                    raise _OutOfTime
                if count - best.rounds >= _PATIENCE:
                    break
        return best.objective

    def incumbent() -> Trial:
        return max(trials, key=lambda trial: trial.objective)

    try:
        search(space, objective, partial(coordinate_search, min_gain=_MIN_GAIN))
        stopped_by = 'no_gain'
    except _OutOfTime:
        stopped_by = 'max_minutes'
    best = incumbent()
    with closing(rounds_of(command, test, best.settings, best.rounds)) as rounds:
        final = next(rounds)
    return {
        'peer': final.version,
        'k': task.k,
        'valid': best.scores,
        'test': in_percent(final.scores, task.k),
        'settings': best.settings,
        'rounds': best.rounds,
        'cpu_seconds': round(spent + final.cpu_seconds),
        'fit_cpu_seconds': round(final.cpu_seconds),
        'stopped_by': stopped_by,
        'trials': [[*t.settings.values(), t.rounds, *t.scores] for t in trials],
    }
