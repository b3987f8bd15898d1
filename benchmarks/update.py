"""A day's update of Online Retail, against the last release's:

    python -m benchmarks.update DATA OUT [MODEL ...]

Each version fits the log without its last days, and then takes these in one by one.
Fitted models that OUT holds already are used again. Times are CPU seconds on one
thread, and the two versions run side by side, so that both meet the same machine.
"""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean

import pandas as pd

from benchmarks.earlier import RELEASED, check_out
from benchmarks.records import train, write_record

DAYS = 20
FLAGS = {'default': '--model recdcl', 'hybrid': '--model recdcl-hybrid'}
_TIMER = Path(__file__).with_name('update_timer.py')


def write_days(data: str, out: Path) -> list[Path]:
    """Writes the log's past as one file, and each of its last days as another."""
    log = pd.read_csv(Path(data, 'retail-log/invoices.csv.gz'), dtype=str)
    day = log['InvoiceDate'].str[:10]
    last = sorted(day.unique())[-DAYS:]
    log[day < last[0]].to_csv(out / 'past.csv', index=False)
    for date in last:
        log[day == date].to_csv(out / f'{date}.csv', index=False)
    return [out / f'{date}.csv' for date in last]


def measure(fitted: Path, days: list[Path], code: Path) -> dict:
    folder = fitted.with_name(f'{fitted.name}-updated')
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(fitted, folder)
    limits = {'OMP_NUM_THREADS': '1', 'PYTHONPATH': str(code)}
    output = subprocess.check_output(
        [sys.executable, '-P', _TIMER, folder, *days], env=os.environ | limits
    )
    seconds = json.loads(output.splitlines()[-1])
    return {
        'python': round(fmean(seconds['python']), 2),
        'command': round(seconds['start'] + fmean(seconds['command']), 2),
        'full_solves': seconds['full_solves'],
        'days': [round(day, 2) for day in seconds['python']],
    }


def main(data: str, out: str, *models: str) -> None:
    folder = Path(out).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    days = write_days(data, folder)
    codes = {
        'now': Path(__file__).parents[1],
        'released': check_out(RELEASED, folder / RELEASED),
    }

    def run(model: str, version: str) -> dict:
        fitted = folder / f'{model}-{version}'
        if not (fitted / 'model.json').exists():
            train(f'OUT/past.csv {FLAGS[model]}', data, fitted, codes[version], 1)
        return measure(fitted, days, codes[version])

    for model in models or FLAGS:
        with ThreadPoolExecutor(2) as pool:
            results = dict(zip(codes, pool.map(run, [model] * 2, codes)))
        print(model, results, flush=True)
        command = f'python -m benchmarks.update DATA OUT {model}'
        write_record(f'update-{model}', command, results | {'threads': 1})


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
