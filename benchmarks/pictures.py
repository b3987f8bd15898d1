"""Draws the docs' learning curves from the records: python -m benchmarks.pictures

Each picture carries its numbers as its description, where a test can read them.
"""

import json
from math import ceil
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.paper import COMPARISON
from benchmarks.records import record

DOCS = Path(__file__).parents[1] / 'docs'
# For each picture, the record behind each of its panels.
PICTURES = {'baselines.png': COMPARISON}
_COLUMNS = 5


def curves(picture: str) -> dict[str, list[float]]:
    return {title: record(name)['curve'] for title, name in PICTURES[picture].items()}


def draw(picture: str) -> None:
    panels = curves(picture)
    rows = ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(2 * _COLUMNS, 1.7 * rows + 0.3), layout='constrained')
    grid = figure.subplots(rows, _COLUMNS, sharey=True).flatten()
    for axes, (title, curve) in zip(grid, panels.items()):
        axes.plot(range(1, len(curve) + 1), curve, color='#2457c5')
        axes.set_title(title, fontsize='medium')
        axes.spines[['top', 'right']].set_visible(False)
        axes.grid(axis='y', alpha=0.3)
    for unused in grid[len(panels) :]:
        unused.remove()
    figure.supxlabel('Epoch', fontsize='medium')
    figure.supylabel('Validation NDCG@20, in percent', fontsize='medium')
    figure.savefig(DOCS / picture, metadata={'Description': json.dumps(panels)})


if __name__ == '__main__':
    for name in PICTURES:
        draw(name)
