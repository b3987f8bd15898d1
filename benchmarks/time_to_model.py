"""Times whole runs of `recdcl train` against an earlier commit's:

    python -m benchmarks.time_to_model DATA OUT [COMMIT]

DATA is as for benchmarks.records. Each run has one thread, and two go at a time, the
longest first, so that all meet the same machine. It needs two idle cores.
"""

import io
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.records import RECORDS, summary, train, write_record

_HYBRID = '--model recdcl-hybrid --train-on-valid'
# Each run's arguments, and whether it is the earlier commit's.
RUNS = {
    'gowalla-default-earlier': ('DATA/gowalla', True),
    'beauty-default-earlier': ('DATA/beauty/Beauty.txt', True),
    'beauty-default': ('DATA/beauty/Beauty.txt', False),
    'gowalla-default': ('DATA/gowalla', False),
    'gowalla-hybrid': (f'DATA/gowalla {_HYBRID}', False),
    'yelp2018-hybrid': (f'DATA/yelp2018 {_HYBRID}', False),
}


def check_out(commit: str, folder: Path) -> Path:
    command = ['git', 'archive', commit, 'pyg_recdcl']
    archive = subprocess.check_output(command, cwd=RECORDS.parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter='data')
    return folder


def main(data: str, out: str, commit: str = '49a0ada') -> None:
    earlier = check_out(commit, Path(out, commit).absolute())

    def run(name: str) -> None:
        arguments, is_earlier = RUNS[name]
        report = train(
            arguments, data, Path(out, name), earlier if is_earlier else None, 1
        )
        results = (
            summary(report)
            | {'threads': 1}
            | ({'commit': commit} if is_earlier else {})
        )
        write_record(name, f'recdcl train {arguments}', results)
        print(name, results, flush=True)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, RUNS))


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
