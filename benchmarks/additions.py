"""What each of our additions contributes: python -m benchmarks.additions DIR

DIR holds a model of the default preset, whose settings and split are used. Each row
restricts the blend weights, chooses what is left of it on the validation pairs, and is
then scored on the test pairs.
"""

import copy
import sys
from dataclasses import replace
from typing import Any

import torch

from pyg_recdcl import Recommender, Trainer
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.models.sparse_ease import SparseEASE
from pyg_recdcl.pipeline.presets import build_model
from pyg_recdcl.settings import Settings, TrainSettings
from pyg_recdcl.training.blend_weights import choose_blend_weights

EPOCHS = 5


def main(folder: str) -> None:
    recommender = Recommender.load(folder, 'cpu')
    settings = Settings.create(recommender.report_['settings'])
    settings = replace(settings, device='cpu', max_minutes=None, max_steps=None)
    train, valid, test = recommender.split_
    valid, test = Evaluator(valid), Evaluator(test)
    graph = recommender.model_.graph(train)

    def fitted(epochs: int, **changes: Any) -> Any:
        changed = replace(settings, epochs=epochs, **changes)
        model = build_model(changed, graph.num_users, graph.num_items)
        model.keep_graph(graph)
        Trainer(verbose=False, **changed.subset(TrainSettings)).fit(model, train)
        return model

    def show(label: str, scores: dict[str, float], chosen: object = '') -> None:
        recall, ndcg = (100 * scores[name] for name in ('recall@20', 'ndcg@20'))
        print(f'{label:50}{recall:6.2f}{ndcg:6.2f}  {chosen}', flush=True)

    @torch.no_grad()
    def row(label: str, model: Any, **fixed: float) -> None:
        grid = type(model).blend_grid
        model.blend_grid = {**grid, **{name: [v] for name, v in fixed.items()}}
        choose_blend_weights(model, valid, 'both@20', is_untrained=False)
        show(label, test(model), {name: model.blend_weights[name] for name in grid})

    for name, link_weight in (('without', 0), ('with', settings.link_weight or 1)):
        untrained = fitted(0, link_weight=link_weight)
        show(f'the base {name} item-item weights', test(untrained.base_scorer(graph)))
        row('  mixed with its propagation, untrained', untrained)
        trained = fitted(EPOCHS, link_weight=link_weight)
        row(f'  mixed with RecDCL after {EPOCHS} epochs', trained)
        row('  that RecDCL alone', copy.deepcopy(trained), mix=1.0)
        if not link_weight:
            unlinked = trained

    hybrid = fitted(0, model='recdcl-hybrid', link_weight=0)
    hybrid.start, hybrid.encoder = unlinked.start, unlinked.encoder
    plain = SparseEASE(graph.num_users, graph.num_items)
    plain.solve(graph)
    show('sparse EASE alone, not squared', test(plain))
    row('the blend without RecDCL', hybrid, mix=0.0, power=0.2)
    row('the blend without the base', hybrid, mix=1.0)
    row('the whole blend', hybrid)
    hybrid.items = plain
    row('the whole blend, with EASE not squared', hybrid)


if __name__ == '__main__':
    main(sys.argv[1])
