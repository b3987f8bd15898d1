"""Thirty days of daily updates: python -m benchmarks.replay DATA OUT [NAME ...]

Each run replaces its record, and leaves its table and picture in OUT.
"""

import json
import subprocess
import sys

from benchmarks.records import write_record

_ARTICLES, _RETAIL = 'DATA/articles/events.csv.gz', 'DATA/retail-log/invoices.csv.gz'
RUNS = {
    'articles': _ARTICLES,
    'articles-no-horizon': f'{_ARTICLES} --horizon none',
    'retail': _RETAIL,
    'retail-horizon': f'{_RETAIL} --horizon 1d',
}


def main(data: str, out: str, *names: str) -> None:
    for name in names or RUNS:
        arguments = f'replay {RUNS[name]} --every 1d --periods 30'
        words = [word.replace('DATA', data) for word in arguments.split()]
        command = [sys.executable, '-m', 'pyg_recdcl', *words, '--json', '--quiet']
        found = json.loads(
            subprocess.check_output([*command, '--out', f'{out}/{name}'])
        )
        recall = {
            line: round(100 * value, 2) for line, value in found['recall'].items()
        }
        results = {'recall': recall, 'advice': found['advice']}
        print(name, results)
        write_record(f'replay-{name}', f'recdcl {arguments}', results)


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
