"""Times opening a saved model: python -m benchmarks.loading OUT [TURNS]

OUT holds models of `benchmarks.records`, such as beauty-default, and the last
release's, such as beauty-released. Each turn imports torch_geometric and then asks each
model for one user's list, all in new processes. These use compiled bytecode, as an
installed package does, and find the files in the page cache.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.earlier import RELEASED, check_out
from benchmarks.records import write_record

MODELS = (
    'beauty-default',
    'beauty-hybrid',
    'beauty-released',
    'groceries-default',
    'groceries-released',
)
IMPORT = 'import'
_ROOT = Path(__file__).parents[1]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gb: float


def cost_of(arguments: list[str], code: Path, bytecode: Path) -> Cost:
    """That of a whole Python process, which runs the package in the folder ``code``."""
    env = os.environ | {'PYTHONPYCACHEPREFIX': str(bytecode)}
    env.pop('PYTHONDONTWRITEBYTECODE', None)
    started = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, '-W', 'ignore', *arguments],
        stdout=subprocess.DEVNULL,
        cwd=code,
        env=env,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f'python {" ".join(arguments)} failed.')
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == 'darwin' else 1024)
    return Cost(
        time.monotonic() - started, usage.ru_utime + usage.ru_stime, peak_bytes / 1e9
    )


def recommending(folder: Path) -> list[str]:
    users = json.loads((folder / 'model.json').read_text())['users']
    user = (users['ids'] if isinstance(users, dict) else users)[0]
    return ['-m', 'pyg_recdcl', 'recommend', str(folder), '--user', str(user)]


def sizes(folder: Path) -> dict[str, int]:
    name = json.loads((folder / 'model.json').read_text())['tensors']
    files = [file for file in folder.rglob('*') if file.is_file()]
    return {
        'file_mb': round((folder / name).stat().st_size / 1e6),
        'folder_mb': round(sum(file.stat().st_size for file in files) / 1e6),
    }


def measure(out: Path, turns: int, scratch: Path) -> dict[str, dict]:
    released = check_out(RELEASED, scratch / RELEASED)
    commands = {IMPORT: (['-c', 'import torch_geometric'], _ROOT)} | {
        name: (recommending(out / name), released if 'released' in name else _ROOT)
        for name in MODELS
    }
    costs: dict[str, list[Cost]] = {name: [] for name in commands}
    for _ in range(turns + 1):
        for name, command in commands.items():
            costs[name].append(cost_of(*command, scratch / 'bytecode'))
    results = {}
    for name, (_, *timed) in costs.items():  # The first turn compiled the bytecode.
        medians = (round(statistics.median(values), 2) for values in zip(*timed))
        results[name] = Cost(*medians)._asdict()
    return results | {name: results[name] | sizes(out / name) for name in MODELS}


if __name__ == '__main__':
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    turns = int(sys.argv[2]) if len(sys.argv) == 3 else 5
    with tempfile.TemporaryDirectory() as scratch:
        results = measure(Path(sys.argv[1]).absolute(), turns, Path(scratch))
    write_record(
        'loading', 'python -m benchmarks.loading OUT', {'turns': turns, **results}
    )
    for name, found in results.items():
        print(name, found)
