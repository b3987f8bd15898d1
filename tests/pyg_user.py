"""A program that uses only the layers that it is given, and prints what it noticed."""

import gc
import importlib
import json
import logging
import os
import pickle
import pkgutil
import signal
import sys
import warnings
from pathlib import Path

import pandas  # noqa: F401 - What other libraries do at their import is not ours.
import scipy.stats  # noqa: F401
import torch
from torch.nn.modules import module
from torch_geometric.data import HeteroData


def state_of_the_process():
    return {
        'finders': list(sys.meta_path),
        'warning filters': list(warnings.filters),
        'environment': dict(os.environ),
        'threads': torch.get_num_threads(),
        'random state': torch.get_rng_state().tolist(),
        'garbage collector': (
            gc.isenabled(),
            gc.get_threshold(),
            gc.get_freeze_count(),
        ),
        'log handlers': list(logging.root.handlers),
        'signals': [signal.getsignal(s) for s in (signal.SIGINT, signal.SIGTERM)],
        **{n: dict(h) for n, h in vars(module).items() if n.endswith('_hooks')},
    }


def our_modules():
    return [name for name in sys.modules if name.split('.')[0] == 'pyg_recdcl']


def import_whole(layer):
    package = importlib.import_module(f'pyg_recdcl.{layer}')
    for found in pkgutil.walk_packages(package.__path__, f'{package.__name__}.'):
        if found.name != 'pyg_recdcl.datasets.reading':
            importlib.import_module(found.name)


def train_on_ratings():
    from pyg_recdcl import InteractionLoader, RecDCL, Trainer
    from pyg_recdcl.data import PerUserSplit
    from pyg_recdcl.evaluation import evaluate

    data = HeteroData(user={'num_nodes': 12}, item={'num_nodes': 30})
    edges = data['user', 'rates', 'item']
    edges.edge_index = (torch.rand(12, 30) < 0.6).nonzero().T
    edges.rating = torch.randint(-1, 6, (edges.num_edges,))
    edges.time = torch.arange(edges.num_edges)
    train, valid, test = PerUserSplit()(data)
    model = RecDCL(12, 30, embedding_dim=8)
    model.loss(next(iter(InteractionLoader(data, batch_size=8))))
    trainer = Trainer(epochs=1, verbose=False, device='cpu')
    history = trainer.fit(model, train, valid)
    evaluate(model, test)
    model.recommend(data)
    return history['epoch'].tolist()


if __name__ == '__main__':
    seen, before = {}, state_of_the_process()
    from pyg_recdcl import RecDCLLoss

    files = [Path(sys.modules[name].__file__) for name in our_modules()]
    seen['lines for the loss'] = sum(f.read_bytes().count(b'\n') for f in files)
    for layer in sys.argv[1:]:
        import_whole(layer)
    after = state_of_the_process()
    seen['changed by the imports'] = [n for n in before if before[n] != after[n]]

    unbuilt = RecDCLLoss.__new__(RecDCLLoss)
    vars(unbuilt).update(vars(torch.nn.Module()))
    pickle.loads(pickle.dumps(unbuilt))
    seen['hooks after unpickling'] = len(module._global_module_registration_hooks)

    from pyg_recdcl.datasets import Gowalla

    processed = Path(__file__).parent / 'formats' / 'v1' / 'datasets'
    seen['edges of a processed dataset'] = Gowalla(processed)[0].num_edges
    seen['epochs'] = train_on_ratings()
    print(json.dumps(seen | {'modules': our_modules()}))
