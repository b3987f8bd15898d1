"""Validation recall against training time, at size 64 on one core:

    python -m benchmarks.tuned.curves DATA beauty|gowalla lightgcn|tuned

Times are CPU seconds. They leave out the validations that draw the curve.
"""

import sys
import time
from pathlib import Path

import torch

from benchmarks.records import write_record
from benchmarks.tuned.pyg_lightgcn import PygLightGCN
from pyg_recdcl import RecDCL, Trainer
from pyg_recdcl.data import GivenSplit, PerUserSplit, to_graph
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.io import read_interactions
from pyg_recdcl.training import Callback

_USERS = 10_000
_SECONDS = (5, 10, 20, 40, *range(60, 600, 60), *range(600, 1801, 120))
# A step costs the same at any batch size, so LightGCN gets a tenth of the pairs.
_STEPS_IN_AN_EPOCH = 10


def split(data, name):
    if name == 'beauty':
        return PerUserSplit()(to_graph(Path(data, 'beauty/Beauty.txt')))
    train, test = (Path(data, name, f'{part}.txt') for part in ('train', 'test'))
    return GivenSplit()(to_graph(read_interactions(train, test=test, layout='lists')))


def lightgcn(train, recall):
    """Its rate starts at 0.01, and is halved whenever validation does not improve."""
    peer, curve, spent = PygLightGCN(train), [], 0.0
    steps = peer.steps(-(-peer.pairs.size(1) // _STEPS_IN_AN_EPOCH))
    for mark in _SECONDS:
        start = time.process_time() - spent
        while (spent := time.process_time() - start) < mark:
            next(steps)
        score = recall(peer.scorer(train))
        if curve and mark > 60 and score <= curve[-1][1]:
            peer.optimizer.param_groups[0]['lr'] /= 2
        curve.append([round(spent, 1), score])
        print(curve[-1], flush=True)
    return curve


def tuned(train, recall):
    """With the preset's own settings. Nothing is chosen on validation data."""
    curve = []

    class Watch(Callback):
        start = time.process_time()

        def on_epoch_end(self, trainer, record):
            spent = time.process_time() - self.start
            curve.append([round(spent, 1), recall(trainer.model)])
            self.start = time.process_time() - spent

    shape = train['user'].num_nodes, train['item'].num_nodes
    model = RecDCL(*shape, 64, preset='tuned')
    Trainer(callbacks=[Watch()], verbose=False).fit(model, train)
    return curve


if __name__ == '__main__':
    data, name, contender = sys.argv[1:]
    torch.set_num_threads(1)
    torch.manual_seed(0)
    train, valid, _ = split(data, name)
    evaluator = Evaluator(valid, [20]).sample(_USERS)
    run = {'lightgcn': lightgcn, 'tuned': tuned}[contender]
    curve = run(train, lambda model: round(100 * evaluator(model)['recall@20'], 2))
    command = f'python -m benchmarks.tuned.curves DATA {name} {contender}'
    write_record(f'curve-{name}-{contender}', command, {'curve': curve})
    print(curve)
