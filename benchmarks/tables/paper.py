"""The paper's comparison and ablation, beside the figures that it reports."""

from benchmarks.paper import COMPARISON, FULL_SIZE, ON_YELP, PARTS, SIZES, WIDER
from benchmarks.records import record
from benchmarks.tables.cells import Rows, change, minutes, pair, result
from pyg_recdcl.experiments.paper import reported


def paper_figures(label: str, model: str, dataset: str = 'beauty') -> str:
    figures = reported(label, model, dataset)
    return pair(figures and [100 * figure for figure in figures])


def course(name: str) -> list:
    """A run's result, starred if a limit ended it, and how long it took."""
    run = record(name)
    star = '' if run['stopped_by'] == 'patience' else r' \*'
    return [result(name) + star, f'{run["epochs"]:.0f}', minutes(name)]


def baselines() -> Rows:
    yield ['Model', 'Our run', 'Epochs', 'Minutes', 'The paper, at its best size']
    for model, name in sorted(
        COMPARISON.items(), key=lambda run: record(run[1])['test'], reverse=True
    ):
        yield [f'`{model}`', *course(name), paper_figures(model, model)]
    pop = record('paper-bpr-mf')['baselines']['pop']
    yield ['`pop`', pair(pop), '', '', paper_figures('pop', 'pop')]


def wider() -> Rows:
    yield ['Size 256', 'Our run', 'Epochs', 'Minutes', 'The paper, at its best size']
    for model in WIDER:
        yield [f'`{model}`', *course(f'paper-{model}-256'), paper_figures(model, model)]


def sizes() -> Rows:
    smallest, *larger = SIZES
    runs = {f'Size {size}': f'paper-recdcl-{size}' for size in larger}
    runs['Size 256, with τ = 0.3 and β = 10'] = 'paper-recdcl-script'
    yield ['`recdcl`', 'Our run', 'Epochs', 'Minutes', f'Beside size {smallest}']
    for label, name in runs.items():
        yield [label, *course(name), change(name, f'paper-recdcl-{smallest}')]


def full_size() -> Rows:
    yield ['`recdcl`', 'Our run', 'Epochs', 'Minutes', 'Epoch kept', 'The paper']
    kept, paper = record(FULL_SIZE)['best_epoch'], paper_figures('recdcl', 'recdcl')
    yield ['Size 2048', *course(FULL_SIZE), kept, paper]


def yelp() -> Rows:
    yield ['Size 256', 'Our run', 'Epochs', 'Minutes', 'The paper, at its best size']
    for name in ON_YELP:
        if name == 'lightgcn-weak-l2':
            label, paper = '`lightgcn --weight-decay 1e-8`', ''
        else:
            label, paper = f'`{name}`', paper_figures(name, name, 'yelp')
        yield [label, *course(f'paper-yelp-{name}'), paper]


def ablation() -> Rows:
    header = ['Terms', 'Our run', 'Epochs', 'Minutes', 'Beside all three terms']
    yield [*header, 'The paper, at size 2048']
    for terms in PARTS:
        name = f'paper-{terms.lower()}'
        loss = change(name, 'paper-recdcl-256')
        yield [terms, *course(name), loss, paper_figures(terms, 'recdcl')]


TABLES = [baselines, wider, sizes, full_size, yelp, ablation]
