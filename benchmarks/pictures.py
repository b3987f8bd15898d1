"""Draws the docs' learning curves from the records: python -m benchmarks.pictures

Each picture carries its numbers as its description, where a test can read them.
With a model of Online Retail and its item table as an argument, it takes the picture of
the server's page instead. That needs Chromium, and leaves the model as it is.
"""

import io
import json
import sys
import tempfile
from math import ceil
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from benchmarks.paper import COMPARISON
from benchmarks.records import record
from benchmarks.tables.tuned import CURVES

DOCS = Path(__file__).parents[1] / 'docs'
# For each picture, the record behind each of its panels.
PICTURES = {
    'baselines.png': COMPARISON,
    'curves.png': {
        f'{data} {model}': f'curve-{data}-{model}'
        for data in CURVES
        for model in ('lightgcn', 'tuned')
    },
}
_LINES = {
    'tuned': ('Tuned RecDCL', '#2457c5'),
    'lightgcn': ("PyG's LightGCN", '#c56a24'),
}
_COLUMNS = 5
_CUSTOMER, _WINDOW = '12395', {'width': 1100, 'height': 730}
_RULES = {'deny': ['POST', 'DOT'], 'promote': 'new', 'promote_share': 0.1}


def curves(picture: str) -> dict[str, list[float]]:
    return {title: record(name)['curve'] for title, name in PICTURES[picture].items()}


def draw_epochs(picture: str) -> None:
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


def draw_times(picture: str) -> None:
    lines, figure = curves(picture), Figure(figsize=(8, 3), layout='constrained')
    for axes, data in zip(figure.subplots(1, len(CURVES)), CURVES):
        for model, (label, colour) in _LINES.items():
            axes.semilogx(*zip(*lines[f'{data} {model}']), '.-', c=colour, label=label)
        axes.set(title=data.title(), xlabel='CPU seconds')
        axes.spines[['top', 'right']].set_visible(False)
        axes.grid(axis='y', alpha=0.3)
    axes.legend(frameon=False, loc='lower right')
    figure.supylabel('Validation Recall@20, in percent', fontsize='medium')
    figure.savefig(DOCS / picture, metadata={'Description': json.dumps(lines)})


def photograph_page(model: str) -> None:
    from pyg_recdcl import Recommender
    from tests.servers import browser_page, serving

    with tempfile.TemporaryDirectory() as folder:
        Recommender.load(model).set_rules(**_RULES).save(folder)
        with serving(Path(folder)) as client, browser_page(viewport=_WINDOW) as page:
            page.goto(f'{client.address}/#customer={_CUSTOMER}')
            page.wait_for_selector('#list .reasons p')
            page.wait_for_timeout(2000)  # The other reasons arrive.
            picture = Image.open(io.BytesIO(page.screenshot())).convert('RGB')
    few_colours = picture.quantize(64, Image.Quantize.FASTOCTREE)
    few_colours.save(DOCS / 'page.png', optimize=True)


if __name__ == '__main__':
    if len(sys.argv) > 1:
        photograph_page(sys.argv[1])
    else:
        draw_epochs('baselines.png')
        draw_times('curves.png')
