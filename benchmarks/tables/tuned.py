"""The tuned RecDCL, beside the paper and beside PyG's LightGCN."""

from benchmarks.records import record
from benchmarks.tables.cells import Rows, change, minutes, pair, result
from benchmarks.tables.paper import paper_figures

CURVES = ('beauty', 'gowalla')
_RUNS = (('beauty', 64), ('beauty', 512), ('yelp', 64), ('yelp', 128), ('yelp', 256))
_PARTS = {
    'feature-wise': 'With the feature-wise terms',
    'no-softmax': 'With those alone, and no softmax',
    'no-correction': 'Without log n in the logits',
    'no-popularity': 'Without log n in the score',
    'usual-adam': "With Adam's usual betas",
}
_LOSSES = {
    'bpr': 'BPR',
    'paper': "The paper's loss",
    'softmax': 'Our softmax alone',
    'uibt': 'The softmax and UIBT',
    'dual': 'The softmax, UIBT and UUII',
}
_DEFAULTS = ('lightgcn-softmax', 'sage-dual')


def tuned_runs() -> Rows:
    yield ['Data', 'Size', 'Tuned', 'Minutes', 'The paper, at size 2048']
    for data, size in _RUNS:
        name, paper = f'tuned-{data}-{size}', paper_figures('recdcl', 'recdcl', data)
        yield [data.title(), size, result(name), minutes(name), paper]


def tuned_curves() -> Rows:
    yield ['Data', "LightGCN's best in 30 minutes", 'Ours passes it', 'Ours at its end']
    for data in CURVES:
        theirs, ours = (
            record(f'curve-{data}-{n}')['curve'] for n in ('lightgcn', 'tuned')
        )
        best = max(theirs, key=lambda point: point[1])
        first = next((point for point in ours if point[1] >= best[1]), None)
        points = (
            p and f'{p[1]:.2f} after {p[0]:.0f} s' for p in (best, first, ours[-1])
        )
        yield [data.title(), *(text or 'never' for text in points)]


def own_loop() -> Rows:
    runs = record('own-loop')
    yield ['Loss', 'On LightGCN', 'On a plain GraphSAGE']
    for loss, label in _LOSSES.items():
        names = [f'{encoder}-{loss}' for encoder in ('lightgcn', 'sage')]
        marks = [', the preset' * (name in _DEFAULTS) for name in names]
        yield [label, *(pair(runs[n]['test']) + m for n, m in zip(names, marks))]


def tuned_parts() -> Rows:
    yield ['Change', 'Test', 'Beside the preset', 'Minutes']
    for part, label in _PARTS.items():
        name = f'tuned-{part}'
        yield [label, result(name), change(name, 'tuned-beauty-64'), minutes(name)]


TABLES = [tuned_runs, tuned_curves, own_loop, tuned_parts]
