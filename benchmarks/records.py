"""Makes the published runs: python -m benchmarks.records DATA OUT NAME ...

DATA holds the files that are named below, and OUT gets a model for each run. Each run
replaces its small record in benchmarks/records. Without names, it lists them.
"""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.paper import FULL_SIZE, PAPER_RUNS
from benchmarks.workloads import generate_log

RECORDS = Path(__file__).with_name('records')

_BEAUTY, _BEAUTY_LOG = 'DATA/beauty/Beauty.txt', 'DATA/beauty-log/events.csv.gz'
_RETAIL, _LASTFM = 'DATA/retail-log/invoices.csv.gz', 'DATA/lastfm/user_artists.dat'
_BEAUTY_ITEMS = '--items DATA/beauty-log/items.csv.gz'
_DATA = {
    'groceries': 'OUT/groceries.parquet --repeats',
    'beauty': _BEAUTY,
    'beauty-items': f'{_BEAUTY} {_BEAUTY_ITEMS}',
    'beauty-next': f'{_BEAUTY} --split last',
    'beauty-next-items': f'{_BEAUTY} --split last {_BEAUTY_ITEMS}',
    'tafeng': 'DATA/tafeng/baskets.json.gz --split last --repeats',
    'articles': 'DATA/articles/events.csv.gz',
    'beauty-cold': f'{_BEAUTY} {_BEAUTY_ITEMS} --split items',
    'beauty-future': _BEAUTY_LOG,
    'beauty-future-items': f'{_BEAUTY_LOG} {_BEAUTY_ITEMS}',
    'retail-future': _RETAIL,
    'retail-future-items': f'{_RETAIL} --items DATA/retail-log/items.csv',
    'retail-repeats': f'{_RETAIL} --repeats',
}
_WITH_RECDCL = (
    'beauty', 'beauty-next', 'beauty-future', 'beauty-future-items', 'retail-future',
    'retail-future-items', 'articles',
)  # fmt: skip
# All signals but the encoder.
_DATED_SIGNALS = 'ials,neighbors,transitions,popularity,trend,regulars,text,buyers'
_ABLATED = {
    'beauty-future-items': _DATED_SIGNALS,
    'beauty-cold': 'ials,projection,propagation,ease,graph-filter,popularity,text',
    'retail-future-items': _DATED_SIGNALS,
}
SEEDS, PRECISIONS = range(3), ('fp32', 'bf16')
_LOGS = {'log-1m': 1_000_000, 'log-10m': 10_000_000}
RUNS = {
    **{f'{name}-hybrid': arguments for name, arguments in _DATA.items()},
    **{f'{name}-recdcl': f'{_DATA[name]} --model recdcl' for name in _WITH_RECDCL},
    **{f'{n}-no-encoder': f'{_DATA[n]} --signals {s}' for n, s in _ABLATED.items()},
    'beauty-paper-loss': f'{_DATA["beauty-future-items"]} --objective recdcl',
    **{
        f'retail-{precision}-{seed}': f'{_RETAIL} --precision {precision} --seed {seed}'
        for precision in PRECISIONS
        for seed in SEEDS
        if (precision, seed) != ('fp32', 0)  # That is the run without flags.
    },
    **{name: f'OUT/{name}.csv' for name in _LOGS},
    'beauty-next-rules': f'{_DATA["beauty-next"]} --model sequential-rules',
    'tafeng-tifu-knn': f'{_DATA["tafeng"]} --model tifu-knn',
    **{f'{n}-hybrid': f'DATA/{n} --train-on-valid' for n in ('gowalla', 'yelp2018')},
    **{
        f'{name}-filter': f'DATA/{name} --model graph-filter --train-on-valid'
        for name in ('gowalla', 'yelp2018')
    },
    **{f'beauty-{m}': f'{_BEAUTY} --model {m}' for m in ('ials', 'ease', 'itemknn')},
    'lastfm-pairs': f'{_LASTFM} --epochs 0',
    'lastfm-plays': f'{_LASTFM} --epochs 0 --weight-col weight',
    **PAPER_RUNS,
}


def record(name: str) -> dict:
    return json.loads((RECORDS / f'{name}.json').read_text())


def write_record(name: str, command: str, results: dict) -> None:
    import torch

    commit = subprocess.run(
        ['git', 'rev-parse', '--short', 'HEAD'],
        capture_output=True,
        text=True,
        cwd=RECORDS.parent,
    )
    fields = {
        'command': command,
        'commit': commit.stdout.strip(),
        'processor': processor(),
        'threads': torch.get_num_threads(),
        **results,
    }
    RECORDS.mkdir(exist_ok=True)
    lines = (
        f' {json.dumps(key)}: {json.dumps(value)}' for key, value in fields.items()
    )
    (RECORDS / f'{name}.json').write_text('{\n' + ',\n'.join(lines) + '\n}\n')


def in_percent(scores: dict[str, float], k: int = 20) -> list[float]:
    return [round(100 * scores[f'{name}@{k}'], 2) for name in ('recall', 'ndcg')]


def prepare(name: str, data: str, out: str) -> None:
    """Writes the file that a run reads, if that is not in DATA as it is."""
    import pandas as pd

    Path(out).mkdir(parents=True, exist_ok=True)
    if name in _LOGS:
        generate_log(_LOGS[name]).to_csv(Path(out, f'{name}.csv'), index=False)
    elif '-yelp-' in name:  # With its files in place, nothing is fetched.
        raw = Path(out, 'datasets/yelp/raw')
        shutil.copytree(Path(data, 'yelp2018'), raw, dirs_exist_ok=True)
    elif name.startswith('groceries'):  # The rows with a quantity, without amounts.
        rows = pd.read_parquet(Path(data, 'groceries/transactions.parquet'))
        names = {
            'household_id': 'user',
            'product_id': 'item',
            'transaction_timestamp': 'timestamp',
        }
        log = rows.loc[rows['quantity'] > 0, list(names)].rename(columns=names)
        log.to_parquet(Path(out, 'groceries.parquet'), index=False)


def processor() -> str:
    info = Path('/proc/cpuinfo')
    text = info.read_text() if info.exists() else ''
    found = [
        re.search(rf'^{key}\s*: (.*)', text, re.M)
        for key in ('model name', 'cpu family', 'model')
    ]
    if not all(found):
        return platform.processor()
    return '{}, family {}, model {}'.format(*(match[1] for match in found))


def train(
    arguments: str,
    data: str,
    out: Path,
    code: Path | None = None,
    threads: int | None = None,
) -> dict:
    """The report of `recdcl train` by the package in the folder ``code``, with the
    whole command's time and peak memory. Its messages go to a log beside ``out``."""
    folders = {'DATA': Path(data).absolute(), 'OUT': out.absolute().parent}
    words = [
        re.sub('^(DATA|OUT)', lambda m: str(folders[m[1]]), w)
        for w in arguments.split()
    ]
    words += ['--out', str(out.absolute()), '--json']
    if '--resume' not in words:
        words.append('--overwrite')
    limit = {} if threads is None else {'OMP_NUM_THREADS': str(threads)}
    out.parent.mkdir(parents=True, exist_ok=True)
    started = time.monotonic()
    with out.with_suffix('.log').open('w') as log:
        process = subprocess.Popen(
            [sys.executable, '-m', 'pyg_recdcl', 'train', *words],
            stdout=subprocess.PIPE,
            stderr=log,
            cwd=code or RECORDS.parents[1],
            env=os.environ | limit,
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f'The run failed; see {log.name}.')
    return json.loads(output) | {
        'wall_seconds': round(time.monotonic() - started),
        'cpu_seconds': round(usage.ru_utime + usage.ru_stime),
        'peak_gb': round(
            usage.ru_maxrss / (1e9 if sys.platform == 'darwin' else 1e9 / 1024), 2
        ),
    }


def summary(report: dict) -> dict:
    k = 10 if report['data']['split']['method'] == 'last' else 20  # As the field does.
    return {
        'seconds': report['wall_seconds'],
        'cpu_seconds': report['cpu_seconds'],
        'k': k,
        'ranker': report.get('ranker', {}).get('tested'),
        'peak_gb': report['peak_gb'],
        'valid': in_percent(report['valid'], k),
        'test': in_percent(report['test'], k),
        'best_epoch': report['best_epoch'],
        'baselines': {
            name: in_percent(v['test'], k)
            for name, v in report.get('baselines', {}).items()
        },
        'recall_by_items': {
            k: round(100 * v['recall@20'], 2)
            for k, v in report.get('test_by_items', {}).items()
        },
        'validation_gains': {
            k: round(100 * v['gain'], 2) for k, v in report.get('parts', {}).items()
        },
    }


def course(report: dict, model: Path) -> dict:
    """How a run ended, and its validation NDCG@20 after each epoch."""
    history = json.loads((model / 'model.json').read_text())['history']
    return {
        'stopped_by': report['stopped_by'],
        'precision': report['precision'],
        'training_seconds': round(report['seconds']),
        'epochs': round(history[-1]['epoch'], 1),
        'curve': [in_percent(epoch)[1] for epoch in history],
    }


def run(name: str, data: str, out: str) -> None:
    prepare(name, data, out)
    report = train(RUNS[name], data, Path(out, name))
    results = summary(report)
    if name in PAPER_RUNS:
        results |= course(report, Path(out, name))
    print(name, results, flush=True)
    if name == FULL_SIZE:
        del results['cpu_seconds']  # It is of this slice alone.
        results['seconds'] = results['training_seconds']
        is_cut_short = results['stopped_by'] != 'patience'
        if is_cut_short and results['epochs'] <= record(name)['epochs']:
            return print('The record is of a longer run, and stays. Run another slice.')
    write_record(name, f'recdcl train {RUNS[name]}', results)


if __name__ == '__main__':
    if len(sys.argv) < 4:
        sys.exit('\n'.join([__doc__, *RUNS]))
    for name in sys.argv[3:]:
        run(name, *sys.argv[1:3])
