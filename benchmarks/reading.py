"""Reads ten million rows with times, beside the last release or another commit:

python -m benchmarks.reading [COMMIT]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.earlier import RELEASED, check_out
from benchmarks.workloads import generate_log

_ROUNDS = 3
_PROGRAM = """
import json, sys, time
from pathlib import Path
from pyg_recdcl.io import read_interactions
started = time.perf_counter()
table = read_interactions(sys.argv[1], with_time=True)
seconds = time.perf_counter() - started
peak = Path('/proc/self/status').read_text().split('VmHWM:')[1].split()[0]
print(json.dumps([round(seconds, 1), round(int(peak) * 1024e-9, 2), table.checksum()]))
"""


def read(path: Path, code: Path) -> list:
    command = [sys.executable, '-c', _PROGRAM, path]
    return json.loads(subprocess.check_output(command, cwd=code))


def main(commit: str = RELEASED) -> None:
    log, results = generate_log(10_000_000), {}
    named = {
        'user': 'C' + log['user'].astype(str),
        'item': 'SKU-' + log['item'].astype(str),
    }
    dates = pd.to_datetime(log['timestamp'], unit='s')
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, 'log.csv')
        codes = {
            'ours': Path(__file__).parents[1],
            commit: check_out(commit, Path(folder)),
        }
        for spelling, times in (('unix', log['timestamp']), ('iso', dates)):
            log.assign(**named, timestamp=times).to_csv(path, index=False)
            checksums = set()
            # In turns, since the first to run meets a disk that is still writing.
            runs = [
                (n, read(path, c)) for _ in range(_ROUNDS) for n, c in codes.items()
            ]
            for name in codes:
                seconds, peak, checksum = min(run for n, run in runs if n == name)
                results[f'{spelling} {name}'] = {'seconds': seconds, 'peak_gb': peak}
                checksums.add(checksum)
            results[f'{spelling} same pairs'] = len(checksums) == 1
    print(results)


if __name__ == '__main__':
    main(*sys.argv[1:])
