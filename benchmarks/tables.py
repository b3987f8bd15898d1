"""Writes the docs' tables from the records: python -m benchmarks.tables

A table stands between the comments ``<!-- table: NAME -->`` and ``<!-- end -->``.
"""

import json
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import mean

from benchmarks.earlier import EARLIER
from benchmarks.records import RECORDS
from pyg_recdcl._options import Options
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.settings import ModelSettings, RunSettings, TrainSettings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md'))]
Rows = Iterable[list]

_TABLE = re.compile(r'(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)', re.DOTALL)
_TABLES: dict[str, Callable[[], Rows]] = {}
_MODELS = ('default', 'hybrid')
# Others' figures. docs/results.md names their sources.
_PAPER, _GOWALLA, _YELP = [15.78, 7.89], [19.41, 16.17], [7.44, 6.17]


def table(make: Callable[[], Rows]) -> Callable[[], Rows]:
    _TABLES[make.__name__.replace('_', '-')] = make
    return make


def record(name: str) -> dict:
    return json.loads((RECORDS / f'{name}.json').read_text())


def pair(scores: list[float] | None) -> str:
    return '' if scores is None else '{:.2f} / {:.2f}'.format(*scores)


def result(name: str) -> str:
    return pair(record(name)['test']) + mark(name)


def mark(name: str) -> str:
    """Records without a time are of an earlier search, and are due for a rerun."""
    return '' if 'seconds' in record(name) else ' ‡'


def mean_of_seeds(model: str) -> str:
    runs = [record(f'beauty-items-{seed}-{model}')['test'] for seed in range(3)]
    marks = max(mark(f'beauty-items-{seed}-{model}') for seed in range(3))
    return pair([mean(scores) for scores in zip(*runs)]) + marks


def minutes(name: str) -> str:
    if 'seconds' not in (run := record(name)):
        return '–'
    return f'{"over " * ("unfinished" in run)}{run["seconds"] / 60:.1f}'


@table
def headline() -> Rows:
    def simple(name: str, baseline: str) -> str:
        return pair(record(f'{name}-default')['baselines'][baseline])

    yield ['Test', 'Default', 'Hybrid', 'Beside']
    for label, name, baseline, rival in [
        (
            'Online Retail: new items next',
            'retail-future-items',
            'recent-pop',
            'recent best-sellers',
        ),
        (
            'Online Retail: anything next',
            'retail-repeats',
            'own-purchases',
            'own purchases',
        ),
        (
            'Amazon Beauty: new items next',
            'beauty-future-items',
            'recent-pop',
            'recent best-sellers',
        ),
    ]:
        yield [
            label,
            *(result(f'{name}-{m}') for m in _MODELS),
            f'{simple(name, baseline)}, {rival}',
        ]
    ours = [result(f'beauty-{model}') for model in _MODELS]
    yield [
        "Beauty: the paper's random split",
        *ours,
        f'{pair(_PAPER)}, the paper; {result("beauty-ials")}, tuned iALS',
    ]
    yield [
        'The same with product text',
        *(result(f'beauty-items-0-{m}') for m in _MODELS),
        '',
    ]
    yield [
        'Gowalla: its standard split',
        f'{result("gowalla-default")} †',
        result('gowalla-hybrid'),
        f'{pair(_GOWALLA)}, the best published',
    ]


@table
def beauty() -> Rows:
    yield ['Model', 'Result', 'Minutes']
    for label, name in [
        ('Tuned iALS: `ials`', 'beauty-ials'),
        ('Ours: the default', 'beauty-default'),
        ('Ours: `recdcl-hybrid`', 'beauty-hybrid'),
    ]:
        yield [label, result(name), minutes(name)]
    yield ["The paper's RecDCL at size 2048, as it reports", pair(_PAPER), '']


@table
def standard_splits() -> Rows:
    yield ['Model', 'Gowalla', 'Minutes', 'Yelp2018', 'Minutes']
    for label, model in (
        ('Ours: `graph-filter`', 'filter'),
        ('Ours: `recdcl-hybrid`', 'hybrid'),
    ):
        runs = [f'{data}-{model}' for data in ('gowalla', 'yelp2018')]
        yield [label, *(show(run) for run in runs for show in (result, minutes))]
    yield ['The best published', pair(_GOWALLA), '', pair(_YELP), '']


@table
def additions() -> Rows:
    rows = record('additions')['rows']
    yield [
        'One vector for each user and item',
        'Without item-item weights',
        'With them',
    ]
    for label, scores in rows.items():
        yield [label, *map(pair, scores)]


@table
def future() -> Rows:
    yield [
        'Data',
        'Best-sellers',
        'Recent best-sellers',
        'Own purchases',
        'Default',
        'Hybrid',
        'Minutes',
    ]
    for label, name in [
        ('Beauty', 'beauty-future'),
        ('Beauty, `--items`', 'beauty-future-items'),
        ('Online Retail', 'retail-future'),
        ('Online Retail, `--items`', 'retail-future-items'),
        ('Online Retail, `--repeats`', 'retail-repeats'),
    ]:
        runs = [f'{name}-{model}' for model in _MODELS]
        simple = map(
            record(runs[0])['baselines'].get, ('pop', 'recent-pop', 'own-purchases')
        )
        yield [
            label,
            *map(pair, simple),
            *map(result, runs),
            ', '.join(map(minutes, runs)),
        ]


@table
def features() -> Rows:
    yield ['Beauty, `--items`', 'Seed 0', 'Seed 1', 'Seed 2', 'Mean']
    for model in _MODELS:
        runs = [result(f'beauty-items-{seed}-{model}') for seed in range(3)]
        yield [model.capitalize(), *runs, mean_of_seeds(model)]
    variants = record('beauty-items-0-hybrid-encoder')
    yield [
        'The hybrid without RecDCL, refitted',
        pair(variants['without']) + ' ‡',
        '',
        '',
        '',
    ]
    yield [
        'The hybrid, its encoder under a softmax loss',
        pair(variants['softmax']) + ' ‡',
        '',
        '',
        '',
    ]


@table
def signals() -> Rows:
    columns = {
        'iALS': 'ials',
        'EASE': 'ease',
        'Graph filter': 'graph-filter',
        'Popularity': 'popularity',
        'Trend': 'trend',
        'Own purchases': 'repeats',
        'Text': 'text',
        'RecDCL': 'encoder',
    }
    yield ['The hybrid on', *columns]
    for label, name in [
        ("Beauty, the paper's split", 'beauty'),
        ('The same, `--items`', 'beauty-items-0'),
        ('Beauty, the future', 'beauty-future'),
        ('The same, `--items`', 'beauty-future-items'),
        ('Online Retail, `--items`', 'retail-future-items'),
        ('Online Retail, `--repeats`', 'retail-repeats'),
        ('Gowalla', 'gowalla'),
        ('Yelp2018', 'yelp2018'),
    ]:
        gains = record(f'{name}-hybrid')['validation_gains']
        label += mark(f'{name}-hybrid')
        yield [
            label,
            *(f'{gains[s] + 0:.2f}' if s in gains else '' for s in columns.values()),
        ]


@table
def cold_items() -> Rows:
    text = record('beauty-cold-default-tfidf')
    yield ['Model', 'Result']
    yield [
        'Best-sellers, which is chance here',
        pair(record('beauty-cold-default')['baselines']['pop']),
    ]
    yield [
        'Exact TF-IDF neighbours (`python -m benchmarks.text_neighbors`)',
        pair(text['cosine']),
    ]
    yield ['The same with squared cosines', pair(text['squared'])]
    for model in _MODELS:
        yield [model.capitalize(), result(f'beauty-cold-{model}')]


@table
def item_groups() -> Rows:
    yield ['Data', 'Cold items', 'Rare', 'Popular']
    for label, name in (('Beauty', 'beauty'), ('Online Retail', 'retail')):
        groups = record(f'{name}-future-items-hybrid')['recall_by_items']
        yield [
            f'{label}, the future',
            *(f'{groups[g]:.2f}' for g in ('cold', 'rare', 'popular')),
        ]


@table
def amounts() -> Rows:
    yield ['Input', 'Validation', 'Test']
    for label, name in (
        ('Bare pairs', 'pairs'),
        ('Play counts, `--weight-col weight`', 'plays'),
    ):
        yield [label, pair(record(f'lastfm-{name}')['valid']), result(f'lastfm-{name}')]


@table
def time_to_model() -> Rows:
    yield [
        '`recdcl train`',
        'Minutes',
        'Peak GB',
        'Test',
        f'Minutes at {EARLIER}',
        'Its test',
    ]
    for label, name in [
        ('Beauty, bare pairs', 'beauty-default'),
        ('Gowalla', 'gowalla-default'),
        ('A generated log of 1 million events with times', 'log-1m'),
        ('The same of 10 million', 'log-10m'),
    ]:
        earlier = ['', '']
        if name.endswith('default'):
            earlier = [
                minutes(f'{name}-earlier'),
                pair(record(f'{name}-earlier').get('test')),
            ]
        yield [label, minutes(name), record(name)['peak_gb'], result(name), *earlier]


@table
def update() -> Rows:
    seconds = record('update')
    yield [
        'A fit',
        '`update` with 100 events',
        'The first query after it',
        '`update(full=True)`',
    ]
    yield [
        f'{seconds[name]:g} s'
        for name in ('fit', 'update', 'first_query', 'full_update')
    ]


@table
def reading() -> Rows:
    runs = record('reading')
    yield ['Times written as', 'Now', f'At {EARLIER}', 'Speed']
    for label, spelling in (('Unix seconds', 'unix'), ('ISO dates', 'iso')):
        both = runs[f'{spelling} ours'], runs[f'{spelling} {EARLIER}']
        cells = ['{seconds} s, {peak_gb} GB'.format(**run) for run in both]
        yield [label, *cells, f'{both[1]["seconds"] / both[0]["seconds"]:.1f}×']


@table
def serving() -> Rows:
    yield ['Model', 'Asked', 'Lists a second', 'Median ms', '99th percentile']
    for model in _MODELS:
        run = record(f'serving-beauty-{model}')
        for label, way in (
            ('in Python, one at a time', 'direct'),
            ('over HTTP, by 8 clients', 'http'),
        ):
            yield [
                model.capitalize(),
                label,
                *(run[way][key] for key in ('per_second', 'median_ms', 'p99_ms')),
            ]


def _options(group: type[Options]) -> Rows:
    yield ['Name', 'Default', 'Meaning']
    for field in group.options():
        default = '' if field.default is None else f'`{field.default}`'
        yield [f'`{field.name}`', default, field.metadata['help'].replace('|', r'\|')]


for _name, _group in {
    'run': RunSettings,
    'reading': ReadOptions,
    'training': TrainSettings,
    'model': ModelSettings,
}.items():
    _TABLES[f'{_name}-settings'] = partial(_options, _group)


def with_tables(text: str) -> str:
    def fill(match: re.Match) -> str:
        head, *rows = (
            f'| {" | ".join(map(str, row))} |\n' for row in _TABLES[match[2]]()
        )
        rule = '|---' * head.count(' |') + '|\n'
        return ''.join([match[1], '\n', head, rule, *rows, '\n', match[3]])

    return _TABLE.sub(fill, text)


if __name__ == '__main__':
    for page in PAGES:
        page.write_text(with_tables(page.read_text(encoding='utf-8')), encoding='utf-8')
