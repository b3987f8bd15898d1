"""Times whole runs of `recdcl train` against the last release's default:

    python -m benchmarks.time_to_model DATA OUT

DATA is as for benchmarks.records. Each run has one thread, and two go at a time, so
that all meet the same machine. It needs two idle cores. The runs of our two models are
also the published ones.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.earlier import RELEASED, check_out
from benchmarks.records import RUNS, TIMED, prepare, summary, train, write_record


def main(data: str, out: str) -> None:
    released = check_out(RELEASED, Path(out, RELEASED).absolute())
    prepare('groceries-default', data, out)

    def run(name: str) -> None:
        is_released = name.endswith('released')
        arguments = RUNS[name.replace('released', 'default')]
        code = released if is_released else None
        results = summary(train(arguments, data, Path(out, name), code, threads=1))
        results |= {'threads': 1} | ({'commit': RELEASED} if is_released else {})
        write_record(name, f'recdcl train {arguments}', results)
        print(name, results, flush=True)

    models = 'hybrid', 'released', 'default'
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, [f'{name}-{model}' for model in models for name in TIMED]))


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
