"""Times whole runs of `recdcl train` against an earlier commit's:

    python -m benchmarks.time_to_model DATA OUT [NAME ...]

DATA is as for benchmarks.records; two logs with times are generated into OUT. Each run
has one thread, and two go at a time, the longest first, so that all meet the same
machine. It needs two idle cores. A run is stopped after 45 minutes, and its time is
then a lower bound.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.earlier import EARLIER, check_out
from benchmarks.records import summary, train, write_record
from benchmarks.workloads import generate_log

_MOST_SECONDS = 45 * 60
_LOGS = {'log-1m': 1_000_000, 'log-10m': 10_000_000}
# Each run's arguments, and whether it is the earlier commit's.
RUNS = {
    'gowalla-default-earlier': ('DATA/gowalla', True),
    'log-10m': ('OUT/log-10m.csv', False),
    'gowalla-hybrid': ('DATA/gowalla --model recdcl-hybrid --train-on-valid', False),
    'beauty-default-earlier': ('DATA/beauty/Beauty.txt', True),
    'log-1m': ('OUT/log-1m.csv', False),
    'gowalla-default': ('DATA/gowalla', False),
    'beauty-default': ('DATA/beauty/Beauty.txt', False),
}


def main(data: str, out: str, *names: str) -> None:
    earlier = check_out(EARLIER, Path(out, EARLIER).absolute())
    for name, num_events in _LOGS.items():
        if name in (names or RUNS):
            generate_log(num_events).to_csv(Path(out, f'{name}.csv'), index=False)

    def run(name: str) -> None:
        arguments, is_earlier = RUNS[name]
        report = train(
            arguments,
            data,
            Path(out, name),
            earlier if is_earlier else None,
            1,
            _MOST_SECONDS,
        )
        results = (
            summary(report)
            | {'threads': 1}
            | ({'commit': EARLIER} if is_earlier else {})
        )
        write_record(name, f'recdcl train {arguments}', results)
        print(name, results, flush=True)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, names or RUNS))


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
