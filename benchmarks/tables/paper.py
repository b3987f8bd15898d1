"""The paper's comparison and ablation, beside the figures that it reports."""

from benchmarks.paper import COMPARISON, PARTS, SIZES, WHOLE, WIDER
from benchmarks.records import record
from benchmarks.tables.cells import Rows, minutes, pair, result
from pyg_recdcl.experiments.paper import reported


def paper_figures(label: str, model: str) -> str:
    figures = reported(label, model, 'beauty')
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
    yield ['`recdcl`', 'Our run', 'Epochs', 'Minutes']
    for size in SIZES:
        yield [f'Size {size}', *course(f'paper-recdcl-{size}')]
    yield ['Size 256, with τ = 0.3 and β = 10', *course('paper-recdcl-script')]


def ablation() -> Rows:
    runs = {terms: f'paper-{terms.lower()}' for terms in PARTS}
    runs[WHOLE] = 'paper-recdcl-256'
    yield ['Terms', 'Our run', 'Epochs', 'Minutes', 'The paper, at size 2048']
    for terms, name in runs.items():
        yield [terms, *course(name), paper_figures(terms, 'recdcl')]


TABLES = [baselines, wider, sizes, ablation]
