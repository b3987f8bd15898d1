"""What RecDCL gives a blend: python -m benchmarks.encoder DIR [--softmax]

DIR holds a hybrid with features, on a split that is not by time. Its encoder is taken
out and, if asked, trained anew under a softmax loss. Each time, the blend is refitted
on the validation pairs and then tested. The other signals are solved once.
"""

import sys
from dataclasses import replace
from pathlib import Path

import torch

from benchmarks.records import in_percent, write_record
from pyg_recdcl import Trainer
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.io.table import TEST, VALID
from pyg_recdcl.pipeline.planning.presets import build_model
from pyg_recdcl.pipeline.store.storage import load_fitted
from pyg_recdcl.settings import TrainSettings


def main(folder: str, *flags: str) -> None:
    fitted = load_fitted(Path(folder), torch.device('cpu'))
    data, settings = fitted.data, fitted.settings
    results = {'with': in_percent(fitted.report['test'])}
    others = settings.signals.replace(',encoder', '')
    variants = {'without': {'signals': others}}
    if '--softmax' in flags:
        variants['softmax'] = {'objective': 'softmax'}
    for label, changes in variants.items():
        changed = replace(settings, **changes)
        model = build_model(changed, *data.shape)
        for name in others.split(','):
            model.signals[name].load_state_dict(fitted.model.signals[name].state_dict())
        model.prepare = lambda graph: None
        trainer = Trainer(**changed.subset(TrainSettings))
        trainer.fit(model, data.graph(), data.graph(VALID))
        results[label] = in_percent(Evaluator(data.graph(TEST))(model))
    name = Path(folder).name
    write_record(
        f'{name}-encoder',
        ' '.join([f'python -m benchmarks.encoder OUT/{name}', *flags]),
        results,
    )
    print(name, results, flush=True)


if __name__ == '__main__':
    main(*sys.argv[1:])
