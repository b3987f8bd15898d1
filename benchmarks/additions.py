"""What each of our additions contributes: python -m benchmarks.additions DIR

DIR holds a model of the default preset. Each row restricts its calibration, chooses
what is left of it on the validation pairs, and is then scored on the test pairs.
"""

import copy
import sys
from dataclasses import replace

import torch

from pyg_recdcl import Recommender
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.nn.models.sparse_ease import SparseEASE
from pyg_recdcl.nn.scorers.vectors import LightGCNScorer
from pyg_recdcl.training.calibration import calibrate
from pyg_recdcl.training.presets import build_model
from pyg_recdcl.training.settings import Settings


@torch.no_grad()
def main(folder: str) -> None:
    recommender = Recommender.load(folder, 'cpu')
    train, valid, test = recommender.split_
    fast, valid, test = recommender.model_, Evaluator(valid), Evaluator(test)
    graph = fast.graph(train)

    def show(label: str, scores: dict[str, float], chosen: object = '') -> None:
        recall, ndcg = (100 * scores[name] for name in ('recall@20', 'ndcg@20'))
        print(f'{label:50}{recall:6.2f}{ndcg:6.2f}  {chosen}', flush=True)

    def row(label: str, model: torch.nn.Module, **fixed: float) -> None:
        grid = type(model).calibration_grid
        model.calibration_grid = {**grid, **{name: [v] for name, v in fixed.items()}}
        calibrate(model, valid, 'both@20', is_start=False)
        show(label, test(model), {name: model.calibrated(name) for name in grid})

    settings = replace(
        Settings.create(recommender.report_['settings']), model='recdcl-hybrid'
    )
    hybrid = build_model(settings, fast.num_users, fast.num_items)
    hybrid.start, hybrid.encoder = fast.start, fast.encoder
    hybrid.is_started.fill_(True)
    hybrid.items.solve(graph)
    plain = SparseEASE(fast.num_users, fast.num_items)
    plain.solve(graph)
    untrained = copy.deepcopy(fast)
    untrained.encoder.weight.copy_(fast.start.encoder.weight)

    show('the start alone', test(fast.start))
    row('the start, propagated and calibrated, untrained', untrained)
    show(
        'RecDCL from that start, plain inner product',
        test(LightGCNScorer(graph, fast.encoder)),
    )
    row('the same, with item lengths from popularity', copy.deepcopy(fast), mix=1.0)
    show('the same, mixed with the start: the default', test(fast))
    show('sparse EASE alone, not squared', test(plain))
    row('the blend without RecDCL', hybrid, mix=0.0, power=0.2)
    row('the blend without the start', hybrid, mix=1.0)
    row('the whole blend', hybrid)
    hybrid.items = plain
    row('the whole blend, with EASE not squared', hybrid)


if __name__ == '__main__':
    main(sys.argv[1])
