"""What each of our additions contributes: python -m benchmarks.additions DIR

DIR holds a model of the default preset, whose settings and split are used. Each row
restricts the blend weights, chooses what is left of it on the validation pairs, and is
then scored on the test pairs.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from benchmarks.records import in_percent, write_record
from pyg_recdcl import Recommender, Trainer
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.pipeline.planning.presets import build_model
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

    @torch.no_grad()
    def blended(model: Any, **fixed: float) -> dict[str, float]:
        grid = type(model).blend_grid
        model.blend_grid = {**grid, **{name: [v] for name, v in fixed.items()}}
        choose_blend_weights(model, valid, 'both@20', is_untrained=False)
        return test(model)

    rows: dict[str, list] = {}
    for link_weight in (0, settings.link_weight or 1):
        untrained, trained = (fitted(n, link_weight=link_weight) for n in (0, EPOCHS))
        found = {
            'The base alone: iALS with regularisation by degree': test(
                untrained.base_scorer(graph)
            ),
            'Mixed with its propagation, without RecDCL training': blended(untrained),
            f'Mixed with RecDCL, trained for {EPOCHS} epochs from that base': blended(
                trained
            ),
            'That RecDCL alone, with item norms from popularity': blended(
                trained, mix=1.0
            ),
        }
        for label, scores in found.items():
            rows.setdefault(label, []).append(in_percent(scores))
    print(rows)
    command = f'python -m benchmarks.additions OUT/{Path(folder).name}'
    write_record('additions', command, {'rows': rows})


if __name__ == '__main__':
    main(sys.argv[1])
