"""Stores tiny models, with their answers, by the release that is on the path.

    PYTHONPATH=RELEASE python tests/releases/make.py 0.3

A fixture is never rewritten, so folders that exist are left alone.
"""

import json
import shutil
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd

from pyg_recdcl import Recommender
from pyg_recdcl.errors import UnsupportedError

FORMATS = Path(__file__).parents[1] / 'formats'
LOG, ITEMS = FORMATS / 'v2/log.csv', FORMATS / 'v2/items.csv'
SMALL = {'embedding_dim': 8, 'epochs': 2, 'verbose': False, 'device': 'cpu'}
HYBRID = {'model': 'recdcl-hybrid'}
# For each model: its settings, and whether it reads times and amounts, and features.
OF_PAIRS = {
    'default': ({}, 'pairs'),
    'hybrid': (HYBRID, 'pairs'),
    'linked': ({'link_weight': 2.0}, 'pairs'),
}
OF_LOGS = {
    'default-log': ({}, 'log'),
    'hybrid-log': (HYBRID, 'log'),
    'default-items': ({}, 'items'),
    'hybrid-repeats': (HYBRID | {'repeats': True}, 'items'),
}
MODELS = {
    '0.1': OF_PAIRS,
    '0.2': OF_PAIRS
    | OF_LOGS
    | {'updated': ({}, 'log'), 'default-repeats': ({'repeats': True}, 'log')},
    '0.3': OF_PAIRS
    | OF_LOGS
    | {
        'layers': ({'num_layers': 1}, 'pairs'),
        'updated': ({}, 'log'),
        'packed': (HYBRID, 'items'),
        'softmax': ({'objective': 'softmax'}, 'log'),
        'ials': ({'model': 'ials'}, 'log'),
        'ease': ({'model': 'ease', 'embedding_dim': None}, 'pairs'),
    },
    '0.4': {'updated': ({}, 'orders'), 'hybrid': (HYBRID, 'items')},
}
# Runs that are stopped within their second epoch, to be resumed.
RUN = SMALL | {'preset': 'paper', 'precision': 'fp32', 'batch_size': 16, 'epochs': 3}
RUNS = {'0.1': ['recdcl'], '0.2': ['recdcl'], '0.3': ['recdcl', 'lightgcn', 'recvae']}
REFIT = SMALL | HYBRID | {'refit': True, 'precision': 'fp32'}
USERS, HISTORY = ['u0', 'u7', 'u12'], ['g0-7', 'g0-10']
NEWS = pd.DataFrame(
    {'user': ['u0', 'ann'], 'item': 'g1-1', 'timestamp': 1_710_000_000, 'quantity': 1}
)


def pairs():
    return pd.read_csv(LOG)[['user', 'item']].drop_duplicates()


def orders():
    """The log with ids of orders, and with one row that has no time."""
    log = pd.read_csv(LOG)
    log['order_id'] = log.groupby(['user', 'timestamp']).ngroup()
    return log.assign(timestamp=log['timestamp'].astype('Int64').mask(log.index == 3))


def exported_scores(rec):
    with TemporaryDirectory() as folder:
        rec.export(folder)
        users, items = (np.load(f'{folder}/{n}_vectors.npy') for n in ('user', 'item'))
    return pd.DataFrame({'score': users[0] @ items.T})


def answers(rec):
    questions = {
        'lists': lambda: rec.recommend(USERS, k=5),
        'strangers': lambda: rec.recommend_from_items(HISTORY, k=5),
        'similar': lambda: rec.similar_items(HISTORY[:1], k=5),
        'explain': lambda: rec.explain('u0', 'g1-1'),
        'export': lambda: exported_scores(rec),
    }
    found = {}
    for name, ask in questions.items():
        with suppress(UnsupportedError):
            found[name] = ask().to_dict('list')
    return found


def store_model(folder, settings, kind):
    source = {'items': ITEMS} if kind == 'items' else {}
    with ExitStack() as stack:
        if folder.name == 'packed':  # Only large tables are rounded and packed.
            stack.enter_context(patch('pyg_recdcl.data.packing.LEAST_SIZE', 64))
            stack.enter_context(patch('pyg_recdcl.store.rounding._LEAST_SIZE', 64))
        rec = Recommender(**{'model': 'recdcl'} | SMALL | settings)
        log = {'pairs': pairs, 'orders': orders}.get(kind, lambda: LOG)()
        rec.fit(log, **source).save(folder)
    if folder.name == 'updated':
        if kind == 'orders':  # A return that waits for its purchase.
            rec.update(NEWS[:1].assign(item='unsold', quantity=-1, order_id=999))
        rec.update(NEWS).save(folder, overwrite=True)
    return answers(Recommender.load(folder, 'cpu'))


def store_run(folder, model):
    settings = RUN | {'model': model}
    steps = Recommender(**settings).fit(pairs()).history_['step'].iloc[0]
    Recommender(**settings, max_steps=int(steps) + 1).fit(pairs(), out=folder)
    with TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder, f'{scratch}/run')
        rec = Recommender(**settings).fit(pairs(), out=copy, resume=True)
    return {'losses': rec.history_['loss'].tolist()}


def store_refit(folder):
    return {
        'steps': Recommender(**REFIT).fit(LOG, out=folder).report_['refit']['steps']
    }


def store(folder, make, *arguments):
    if not folder.exists():
        folder.with_suffix('.json').write_text(
            json.dumps(make(folder, *arguments)) + '\n'
        )
        (folder / '.lock').unlink(missing_ok=True)


if __name__ == '__main__':
    release = sys.argv[1]
    root = FORMATS / f'release-{release}'
    root.mkdir(exist_ok=True)
    for name, recipe in MODELS[release].items():
        store(root / name, store_model, *recipe)
    for model in RUNS.get(release, []):
        store(root / f'run-{model}', store_run, model)
    if release == '0.3':
        store(root / 'refit', store_refit)
