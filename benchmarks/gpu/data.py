"""The paper's data and sizes, and small graphs that take their place in a rehearsal."""

from pathlib import Path

from benchmarks.gpu.pieces import Job
from benchmarks.workloads import generate

FILES = {'beauty': 'beauty/Beauty.txt', 'yelp': 'yelp2018'}
BATCH_SIZES = {'beauty': 256, 'yelp': 1024}


def embedding_dim(job: Job) -> int:
    return 16 if job.smoke else 2048


def write_small_data(folder: Path) -> None:
    """Writes generated files with the names and the layout of the real ones."""
    pairs = generate(200, 150, 2500, 0.5).drop_duplicates()
    is_last = ~pairs['user'].duplicated(keep='last')
    contents = {
        FILES['beauty']: pairs,
        f'{FILES["yelp"]}/train.txt': pairs[~is_last],
        f'{FILES["yelp"]}/test.txt': pairs[is_last],
    }
    for name, rows in contents.items():
        lists = rows.groupby('user')['item']
        lines = (' '.join(map(str, [user, *items])) for user, items in lists)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text('\n'.join(lines) + '\n')
