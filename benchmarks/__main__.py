"""Measures a training step, evaluation or the loader: python -m benchmarks --help"""

import argparse
import sys
from pathlib import Path

from benchmarks.race import COMMITS, Result, race
from benchmarks.records import write_record
from benchmarks.workloads import SHAPES, Workload

_STEPS = ['plain', 'stock', 'own-loop', 'lgconv', 'fp32', 'bf16']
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
    floors = _times_the_floor(results, workload) if args.work == 'step' else {}
    for name, multiple in floors.items():
        print(f'{name} takes {multiple} times its floor.')
    if args.record:
        words = [Path(w).name if w == args.source else w for w in sys.argv[1:]]
        measured = {
            'ms': {name: round(r.seconds * 1e3, 2) for name, r in contenders.items()},
            'extra_mb': {name: round(r.extra_mb) for name, r in contenders.items()},
            'peak_mb': {name: round(r.peak_mb) for name, r in contenders.items()},
            'times_the_floor': floors,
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


def _times_the_floor(
    results: dict[str, Result], workload: Workload
) -> dict[str, float]:
    """The floor is the head's products and Adam's traffic, and nothing else."""
    from benchmarks.contenders import MEMORY_BYTES, PRODUCT_FLOP

    width, batch = workload.embedding_dim, workload.batch_size
    # Four linear maps on 2B rows, forward and twice backward; then UUII's four.
    flop = (4 * 3 * 2 * 2 + 4 * 2) * batch * width**2
    parameters = workload.split()[0].num_nodes * width + 4 * width**2
    bandwidth = MEMORY_BYTES / results['memory'].seconds
    multiples = {}
    for name in [name for name in ('fp32', 'bf16', 'earlier') if name in results]:
        speed = (
            PRODUCT_FLOP
            / results['matrix-fp32' if name == 'fp32' else 'matrix-bf16'].seconds
        )
        floor = flop / speed + 7 * 4 * parameters / bandwidth
        multiples[name] = round(results[name].seconds / floor, 2)
    return multiples


if __name__ == '__main__':
    main()
