"""The table of opening saved models."""

from benchmarks.loading import IMPORT, MODELS
from benchmarks.records import record
from benchmarks.tables import cells
from benchmarks.tables.cells import Rows


def loading() -> Rows:
    run = record('loading')
    base = run[IMPORT]
    yield ['Command', 'Time', 'Beyond the import', 'Peak memory', 'File', 'Folder']
    yield [
        '`import torch_geometric`',
        f'{base["seconds"]:.1f} s',
        '',
        f'{base["peak_gb"]:.2f} GB',
        '',
        '',
    ]
    for name in (name for name in MODELS if not name.endswith('released')):
        (data, kind), found = name.split('-'), run[name]
        yield [
            f'{data.title()}, {cells.MODELS[kind].lower()}',
            f'{found["seconds"]:.1f} s',
            f'{found["seconds"] - base["seconds"]:+.1f} s',
            f'{found["peak_gb"]:.2f} GB',
            f'{found["file_mb"]} MB',
            f'{found["folder_mb"]} MB',
        ]


TABLES = [loading]
