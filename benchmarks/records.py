"""Makes the published runs: python -m benchmarks.records DATA OUT NAME ...

DATA holds the files that are named below, and OUT gets a model for each run. Each run
replaces its small record in benchmarks/records. Without names, it lists them.
"""

import json
import os
import platform
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

from benchmarks.paper import PAPER_RUNS

RECORDS = Path(__file__).with_name('records')

_BEAUTY, _BEAUTY_LOG = 'DATA/beauty/Beauty.txt', 'DATA/beauty-log/events.csv.gz'
_RETAIL, _LASTFM = 'DATA/retail-log/invoices.csv.gz', 'DATA/lastfm/user_artists.dat'
_BEAUTY_ITEMS = '--items DATA/beauty-log/items.csv.gz'
_DATA = {
    **{f'beauty-items-{n}': f'{_BEAUTY} {_BEAUTY_ITEMS} --seed {n}' for n in range(3)},
    'beauty-cold': f'{_BEAUTY} {_BEAUTY_ITEMS} --split items',
    'beauty-future': _BEAUTY_LOG,
    'beauty-future-items': f'{_BEAUTY_LOG} {_BEAUTY_ITEMS}',
    'retail-future': _RETAIL,
    'retail-future-items': f'{_RETAIL} --items DATA/retail-log/items.csv',
    'retail-repeats': f'{_RETAIL} --repeats',
}
RUNS = {
    **{f'{name}-default': arguments for name, arguments in _DATA.items()},
    **{f'{name}-hybrid': f'{a} --model recdcl-hybrid' for name, a in _DATA.items()},
    'yelp2018-hybrid': 'DATA/yelp2018 --model recdcl-hybrid --train-on-valid',
    **{
        f'{name}-filter': f'DATA/{name} --model graph-filter --train-on-valid'
        for name in ('gowalla', 'yelp2018')
    },
    'beauty-hybrid': f'{_BEAUTY} --model recdcl-hybrid',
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
        'processor': _processor(),
        'threads': torch.get_num_threads(),
        **results,
    }
    RECORDS.mkdir(exist_ok=True)
    lines = (
        f' {json.dumps(key)}: {json.dumps(value)}' for key, value in fields.items()
    )
    (RECORDS / f'{name}.json').write_text('{\n' + ',\n'.join(lines) + '\n}\n')


def in_percent(scores: dict[str, float]) -> list[float]:
    return [round(100 * scores[name], 2) for name in ('recall@20', 'ndcg@20')]


def _processor() -> str:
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
    most_seconds: float = 86400,
) -> dict:
    """The report of `recdcl train` by the package in the folder ``code``, with the
    whole command's time and peak memory. Its messages go to a log beside ``out``."""
    folders = {'DATA': Path(data).absolute(), 'OUT': out.absolute().parent}
    words = [
        re.sub('^(DATA|OUT)', lambda m: str(folders[m[1]]), w)
        for w in arguments.split()
    ]
    words += ['--out', str(out.absolute()), '--overwrite', '--json']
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
        timer = threading.Timer(most_seconds, process.terminate)
        timer.start()
        output = process.stdout.read()
        timer.cancel()
        _, status, usage = os.wait4(process.pid, 0)
    if status and time.monotonic() - started >= most_seconds:
        return {'wall_seconds': most_seconds, 'unfinished': True}
    if status:
        raise RuntimeError(f'The run failed; see {log.name}.')
    return json.loads(output) | {
        'wall_seconds': round(time.monotonic() - started),
        'peak_gb': round(
            usage.ru_maxrss / (1e9 if sys.platform == 'darwin' else 1e9 / 1024), 2
        ),
    }


def summary(report: dict) -> dict:
    if 'unfinished' in report:
        return {'seconds': report['wall_seconds'], 'unfinished': True}
    return {
        'seconds': report['wall_seconds'],
        'peak_gb': report['peak_gb'],
        'valid': in_percent(report['valid']),
        'test': in_percent(report['test']),
        'best_epoch': report['best_epoch'],
        'baselines': {
            k: in_percent(v['test']) for k, v in report.get('baselines', {}).items()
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
        'epochs': round(history[-1]['epoch'], 1),
        'curve': [in_percent(epoch)[1] for epoch in history],
    }


def run(name: str, data: str, out: str) -> None:
    report = train(RUNS[name], data, Path(out, name))
    results = summary(report)
    if name in PAPER_RUNS:
        results |= course(report, Path(out, name))
    write_record(name, f'recdcl train {RUNS[name]}', results)
    print(name, results, flush=True)


if __name__ == '__main__':
    if len(sys.argv) < 4:
        sys.exit('\n'.join([__doc__, *RUNS]))
    for name in sys.argv[3:]:
        run(name, *sys.argv[1:3])
