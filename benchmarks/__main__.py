"""Measures a training step, evaluation or the loader: python -m benchmarks --help"""

import argparse
import sys
from dataclasses import asdict
from pathlib import Path

from benchmarks.race import COMMITS, Result, race
from benchmarks.records import write_record
from benchmarks.workloads import SHAPES, Workload

_STEPS = ['plain', 'stock', 'own-loop', 'lgconv', 'fp32', 'bf16']
_PRECISIONS = {'fp32': 'fp32', 'bf16': 'bf16'} | {n: c[1] for n, c in COMMITS.items()}
_MACHINE = ['matrix-fp32', 'matrix-bf16', 'memory']


def main() -> None:
    parser = argparse.ArgumentParser('python -m benchmarks', description=__doc__)
    parser.add_argument(
        'source',
        nargs='?',
        default='beauty',
        help=f'a file or folder, or the shape of a graph to generate: {list(SHAPES)}',
    )
    parser.add_argument(
        '--work', choices=['step', 'evaluation', 'loader'], default='step'
    )
    parser.add_argument('--embedding-dim', type=int, default=256)
    parser.add_argument('--batch-size', type=int, default=256)
    parser.add_argument('--rounds', type=int, default=5)
    parser.add_argument(
        '--contenders', nargs='+', choices=[*_STEPS, *COMMITS], default=_STEPS
    )
    parser.add_argument('--record', metavar='NAME', help='keep the results as this')
    args = parser.parse_args()

    workload = Workload(args.source, args.embedding_dim, args.batch_size)
    names = {
        'step': args.contenders + _MACHINE,
        'evaluation': ['score-product', 'evaluation'],
        'loader': ['fp32', 'loader'],
    }[args.work]
    results = race(names, workload, args.rounds)
    kind = 'a generated graph like ' if args.source in SHAPES else ''
    print(f'{kind}{args.source}, F = {args.embedding_dim}, B = {args.batch_size}')
    contenders = {name: r for name, r in results.items() if name not in _MACHINE}
    _print_table(contenders)
    floors = _floors(results, workload) if args.work == 'step' else {}
    if floors:
        _print_floors(floors)
    if args.record:
        words = [Path(w).name if w == args.source else w for w in sys.argv[1:]]
        measured = {
            'ms': {name: round(r.seconds * 1e3, 2) for name, r in contenders.items()},
            'extra_mb': {name: round(r.extra_mb) for name, r in contenders.items()},
            'peak_mb': {name: round(r.peak_mb) for name, r in contenders.items()},
            **floors,
        }
        write_record(args.record, ' '.join([parser.prog, *words]), measured)


def _print_table(results: dict[str, Result]) -> None:
    """Ratios are against the first contender."""
    base = next(iter(results.values()))
    print(f'{"":14}median ms   speed  peak MB   ratio  since set-up')
    for name, r in results.items():
        print(
            f'{name:14}{r.seconds * 1e3:9.2f}{base.seconds / r.seconds:7.2f}x'
            f'{r.peak_mb:9.0f}{r.peak_mb / base.peak_mb:8.2f}{r.extra_mb:14.0f}'
        )


def _floors(results: dict[str, Result], workload: Workload) -> dict[str, dict]:
    # Imported late, or this process's memory would count toward the contenders' peaks.
    from benchmarks.floor import floor_parts, mean_reach, totals

    seconds = {name: result.seconds for name, result in results.items()}
    reach, floors = mean_reach(workload), {}
    for name in [name for name in _PRECISIONS if name in results]:
        parts = floor_parts(workload, reach, seconds, _PRECISIONS[name])
        floors[name] = parts | totals(parts)

    def multiples(total: str) -> dict[str, float]:
        return {n: round(1e3 * seconds[n] / ms[total], 2) for n, ms in floors.items()}

    return {
        'reach': asdict(reach),
        'machine_ms': {name: round(1e3 * seconds[name], 2) for name in _MACHINE},
        'floor_ms': {
            name: {part: round(value, 2) for part, value in ms.items()}
            for name, ms in floors.items()
        },
        'times_the_floor': multiples('floor'),
        'times_uncached': multiples('uncached'),
    }


def _print_floors(floors: dict[str, dict]) -> None:
    reach = 'A batch needs {rows:,} of {nodes:,} rows, and {edges:,} edges.'
    print(reach.format(**floors['reach']))
    for name, ms in floors['floor_ms'].items():
        print(
            f'{name} takes {floors["times_the_floor"][name]} times its floor, and '
            f'{floors["times_uncached"][name]} times the uncached estimate.\n  ms:',
            ', '.join(f'{part} {value:.1f}' for part, value in ms.items()),
        )


if __name__ == '__main__':
    main()
