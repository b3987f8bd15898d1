"""Times whole runs of `recdcl train` against the last release's default:

    python -m benchmarks.time_to_model DATA OUT [large]

DATA is as for benchmarks.records. Each run has one thread, and two go at a time, so
that all meet the same machine. It needs two idle cores. The runs of our two models are
also the published ones. With `large`, the logs are those of a million events or more.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.earlier import RELEASED, check_out
from benchmarks.records import RUNS, TIMED, prepare, summary, train, write_record

_USUAL = [f'{name}-{m}' for m in ('hybrid', 'released', 'default') for name in TIMED]
_LARGE = ['log-10m-released', 'log-10m', 'log-1m', 'gowalla-default', 'gowalla-hybrid']


def main(data: str, out: str, size: str = 'usual') -> None:
    names = {'usual': _USUAL, 'large': _LARGE}[size]
    released = check_out(RELEASED, Path(out, RELEASED).absolute())
    for name in {'groceries-default', 'log-1m', 'log-10m'} & {*names}:
        prepare(name, data, out)

    def run(name: str) -> None:
        is_released = name.endswith('released')
        own = name.removesuffix('-released')
        arguments = RUNS.get(own) or RUNS[f'{own}-default']
        code = released if is_released else None
        results = summary(train(arguments, data, Path(out, name), code, threads=1))
        results |= {'threads': 1} | ({'commit': RELEASED} if is_released else {})
        write_record(name, f'recdcl train {arguments}', results)
        print(name, results, flush=True)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, names))


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else sys.exit(__doc__)
