"""Checks and measures the package on a GPU, in parts that each end within a limit.

Each part keeps its records in one JSON file in OUT. A repeated call skips what is done,
and takes up what failed or found no time. The exit code is 1 if anything failed.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from fnmatch import fnmatch
from pathlib import Path

from benchmarks.gpu.data import FILES, write_small_data
from benchmarks.gpu.machine import open_machine
from benchmarks.gpu.pieces import Job
from benchmarks.gpu.runner import Runner

# Ending the last piece and removing its files must fit in the part's time too.
_CLOSING_SECONDS = 10
_PARTS_WITHOUT_DATA = {'ceilings', 'models'}


def _parser(parts: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser('python -m benchmarks.gpu', description=__doc__)
    add, files = parser.add_argument, ' and '.join(FILES.values())
    add('data', metavar='DATA', type=Path, help=f'the folder with {files}')
    add('out', metavar='OUT', type=Path, help='the folder for the records')
    add('--parts', nargs='+', choices=parts, default=parts, help='(default: all)')
    add('--device', choices=['cuda', 'cpu'], default='cuda', help='(default: cuda)')
    add('--smoke', action='store_true', help='rehearse on small generated graphs')
    add(
        '--only',
        nargs='+',
        default=['*'],
        metavar='PATTERN',
        help="run only the pieces with such names, as in 'beauty-dense-*'",
    )
    add('--again', action='store_true', help='also repeat the pieces that are done')
    add('--minutes', type=float, default=9, help='the limit of a part (default: 9)')
    return parser


def main() -> None:
    started = time.monotonic()
    from benchmarks.gpu.parts import PARTS  # The time of this import counts too.

    parser = _parser(list(PARTS))
    args = parser.parse_args()
    chosen = {
        part: [p for p in PARTS[part] if any(fnmatch(p.name, o) for o in args.only)]
        for part in args.parts
    }
    chosen = {part: pieces for part, pieces in chosen.items() if pieces}
    if not chosen:
        names = ', '.join(p.name for part in args.parts for p in PARTS[part])
        parser.error(f'--only matches none of: {names}')
    if not args.minutes >= 1:
        parser.error('--minutes must be at least 1.')
    missing = [name for name in FILES.values() if not (args.data / name).exists()]
    if missing and not args.smoke and chosen.keys() - _PARTS_WITHOUT_DATA:
        parser.error(f'{args.data} lacks {" and ".join(missing)}.')

    args.out.mkdir(parents=True, exist_ok=True)
    counts = {}
    with tempfile.TemporaryDirectory() as small:
        if args.smoke:
            write_small_data(Path(small))
        job = Job(Path(small) if args.smoke else args.data, args.device, args.smoke)
        runner = Runner(job, *open_machine(job), again=args.again)
        for part, pieces in chosen.items():
            # A rehearsal must never pass for a measurement, or replace one.
            name = f'{part}-{args.device}{"-smoke" if args.smoke else ""}.json'
            print(f'{part} on {runner.machine["card"]}:', flush=True)
            left = started + 60 * args.minutes - _CLOSING_SECONDS - time.monotonic()
            counts[part] = Counter(runner.run(pieces, args.out / name, left))
            started = time.monotonic()
    for part, count in counts.items():
        print(f'{part}:', ', '.join(f'{n} {status}' for status, n in count.items()))
    if any(count['waiting'] for count in counts.values()):
        print('Repeat the command for the pieces that are waiting.')
    sys.exit(any(count['failed'] for count in counts.values()))


if __name__ == '__main__':
    main()
