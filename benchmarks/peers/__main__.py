"""Tunes and tests a peer: python -m benchmarks.peers DATA PEER PYTHON TASK ...

DATA is as for benchmarks.records. PEER is implicit, implicit-coarse or rectools, and
PYTHON is the interpreter of an environment that has it. TASK is retail-future or
beauty-next.
"""

import sys

from benchmarks.peers.settings import PEERS, TASKS
from benchmarks.peers.tuning import held_out_parts, tune_and_test
from benchmarks.records import write_record


def main(data: str, peer: str, python: str, *tasks: str) -> None:
    for name in tasks:
        task = TASKS[name]
        valid, test = held_out_parts(f'{data}/{task.file}', task.split)
        script, spaces = PEERS[peer]
        results = tune_and_test([python, '-m', script], spaces[name], valid, test, task)
        command = f'python -m benchmarks.peers DATA {peer} PYTHON {name}'
        write_record(f'peer-{peer}-{name}', command, {'threads': 1, **results})


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 4 else sys.exit(__doc__)
