"""Scores contenders on our logs: python -m benchmarks.logs DATA

Each learns the first nine tenths of a log on one core, and its lists are scored on the
rest. Develop with --shift 1, which ends a tenth earlier and keeps no record. The rivals
need the package implicit.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.earlier import RELEASED, check_out
from benchmarks.logs.tasks import TASKS, period, read
from benchmarks.records import RECORDS, record, write_record

# For each of our contenders, its commit and its settings.
MODELS = {
    'default': (None, {}),
    'without-recdcl': (None, {'without': 'encoder'}),
    'released-recdcl': (RELEASED, {'model': 'recdcl'}),
    'released-hybrid': (RELEASED, {'model': 'recdcl-hybrid'}),
}


def measure(contender, data, name, shift):
    task = TASKS[name]
    if contender == 'rivals':
        from benchmarks.logs import rivals

        log = read(data, task)
        return rivals.measure(period(log, task, shift + 1), period(log, task, shift))
    commit, settings = MODELS[contender]
    with tempfile.TemporaryDirectory() as folder:
        code = check_out(commit, Path(folder)) if commit else RECORDS.parents[1]
        program = Path(__file__).with_name('ours.py')
        output = subprocess.check_output(
            [sys.executable, program, data, name, str(shift), json.dumps(settings)],
            env=os.environ | {'PYTHONPATH': str(code), 'OMP_NUM_THREADS': '1'},
        )
    return json.loads(output)


def main():
    parser = argparse.ArgumentParser('python -m benchmarks.logs', description=__doc__)
    parser.add_argument('data')
    parser.add_argument('--shift', type=int, default=0)
    for flag, names in (('tasks', [*TASKS]), ('contenders', ['rivals', *MODELS])):
        parser.add_argument(f'--{flag}', nargs='+', choices=names, default=names)
    args = parser.parse_args()
    for contender in args.contenders:
        key = f'logs-{contender}'
        results = record(key)['tasks'] if (RECORDS / f'{key}.json').exists() else {}
        for name in args.tasks:
            if contender == 'released-recdcl' and TASKS[name].repeats:
                continue  # With repeats, that release's two models are the same.
            results[name] = measure(contender, args.data, name, args.shift)
            print(contender, name, results[name], flush=True)
            if not args.shift:
                command = f'python -m benchmarks.logs DATA --contenders {contender}'
                write_record(key, command, {'tasks': results})


if __name__ == '__main__':
    main()
