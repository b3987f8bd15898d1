"""How good our models are."""

from benchmarks.records import record
from benchmarks.tables.cells import MODELS, Rows, change, marked_minutes, pair, result

# Others' figures. docs/results.md names their sources.
PAPER, GOWALLA, YELP = [15.78, 7.89], [19.41, 16.17], [7.44, 6.17]
NEXT_ITEM, NEXT_BASKET = [10.41, 6.35], 15.26


def beauty() -> Rows:
    yield ['Model', 'Result', 'Minutes']
    for label, name in [
        ('Tuned ItemKNN: `itemknn`', 'beauty-itemknn'),
        ('Tuned EASE: `ease`', 'beauty-ease'),
        ('Tuned iALS: `ials`', 'beauty-ials'),
        ('Ours: `recdcl`', 'beauty-default'),
        ('Ours: the default', 'beauty-hybrid'),
    ]:
        yield [label, result(name), marked_minutes(name)]


def standard_splits() -> Rows:
    yield ['Model', 'Gowalla', 'Minutes', 'Yelp2018', 'Minutes']
    for label, model in (
        ('Ours: `graph-filter`', 'filter'),
        ('Ours: the default', 'hybrid'),
    ):
        runs = [f'{data}-{model}' for data in ('gowalla', 'yelp2018')]
        cells = (show(run) for run in runs for show in (result, marked_minutes))
        yield [label, *cells]
    run = 'gowalla-default'
    yield ['Ours: `recdcl` †', result(run), marked_minutes(run), '', '']
    yield ['The best published', pair(GOWALLA), '', pair(YELP), '']


def future() -> Rows:
    yield [
        'Data',
        'Best-sellers',
        'Recent best-sellers',
        'Own purchases',
        *MODELS.values(),
        'Minutes',
    ]
    for label, name in [
        ('Beauty', 'beauty-future'),
        ('Beauty, `--items`', 'beauty-future-items'),
        ('Online Retail', 'retail-future'),
        ('Online Retail, `--items`', 'retail-future-items'),
        ('Online Retail, `--repeats`', 'retail-repeats'),
        ('Groceries, `--repeats`', 'groceries'),
        ('Articles', 'articles'),
    ]:
        runs = [f'{name}-{model}' for model in MODELS]
        simple = map(
            record(runs[0])['baselines'].get, ('pop', 'recent-pop', 'own-purchases')
        )
        yield [
            label,
            *map(pair, simple),
            *map(result, runs),
            ', '.join(map(marked_minutes, runs)),
        ]


def next_items() -> Rows:
    yield ['At 10', *MODELS.values(), 'A tuned baseline', 'The best published']
    yield [
        'Beauty, the next item',
        *(result(f'beauty-next-{model}') for model in MODELS),
        f'{result("beauty-next-rules")}, `sequential-rules`',
        pair(NEXT_ITEM),
    ]
    with_text = (result(f'beauty-next-items-{model}') for model in MODELS)
    yield ['The same, `--items`', *with_text, '', '']
    yield [
        'Ta-Feng, the next basket, `--repeats`',
        result('tafeng-hybrid'),
        'as the default',
        f'{result("tafeng-tifu-knn")}, `tifu-knn`',
        f'{NEXT_BASKET} recall',
    ]


def features() -> Rows:
    yield ['Beauty, `--items`', 'Result', 'Minutes']
    for model in MODELS:
        name = f'beauty-items-{model}'
        yield [MODELS[model], result(name), marked_minutes(name)]


def encoder() -> Rows:
    yield ['The default on', 'Without the encoder', 'With a softmax loss']
    for label, name in [
        ('Beauty, split by time, `--items`', 'beauty-future-items'),
        ("Beauty's items without interactions", 'beauty-cold'),
        ('Online Retail, `--items`', 'retail-future-items'),
    ]:
        variants = (f'{name}-no-encoder', f'{name}-softmax')
        yield [label, *(change(variant, f'{name}-hybrid') for variant in variants)]


def signals() -> Rows:
    columns = {
        'iALS': 'ials',
        'Projection': 'projection',
        'Propagation': 'propagation',
        'EASE': 'ease',
        'Graph filter': 'graph-filter',
        'Neighbours': 'neighbors',
        'Transitions': 'transitions',
        'Popularity': 'popularity',
        'Trend': 'trend',
        'Own purchases': 'repeats',
        'Text': 'text',
        'RecDCL': 'encoder',
    }
    yield ['The default on', *columns]
    for label, name in [
        ("Beauty, the paper's split", 'beauty'),
        ('The same, `--items`', 'beauty-items'),
        ('Beauty, split by time', 'beauty-future'),
        ('The same, `--items`', 'beauty-future-items'),
        ('Online Retail, `--items`', 'retail-future-items'),
        ('Online Retail, `--repeats`', 'retail-repeats'),
        ('Groceries', 'groceries'),
        ('Beauty, the next item', 'beauty-next'),
        ('Gowalla', 'gowalla'),
        ('Yelp2018', 'yelp2018'),
    ]:
        gains = record(f'{name}-hybrid')['validation_gains']
        yield [
            label,
            *(f'{gains[s] + 0:.2f}' if s in gains else '' for s in columns.values()),
        ]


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
    for model in MODELS:
        yield [MODELS[model], result(f'beauty-cold-{model}')]


def item_groups() -> Rows:
    yield ['Data', 'Cold items', 'Rare', 'Popular']
    for label, name in (('Beauty', 'beauty'), ('Online Retail', 'retail')):
        groups = record(f'{name}-future-items-hybrid')['recall_by_items']
        yield [
            f'{label}, split by time',
            *(f'{groups[g]:.2f}' for g in ('cold', 'rare', 'popular')),
        ]


def amounts() -> Rows:
    yield ['Input', 'Validation', 'Test']
    for label, name in (
        ('Bare pairs', 'pairs'),
        ('Play counts, `--weight-col weight`', 'plays'),
    ):
        yield [label, pair(record(f'lastfm-{name}')['valid']), result(f'lastfm-{name}')]


def replays() -> Rows:
    lines = ['updated', 'left alone', 'recent-pop', 'pop']
    yield [
        '30 days',
        'Updated daily',
        'Left alone',
        'Recent best-sellers',
        'Best-sellers',
    ]
    for label, name in [
        ('Articles, default', 'articles-hybrid'),
        ('Articles, `recdcl`', 'articles-default'),
        ('Articles, `recdcl --horizon none`', 'articles-no-horizon'),
        ('Online Retail, `recdcl`', 'retail-default'),
        ('Online Retail, `recdcl --horizon 1d`', 'retail-horizon'),
    ]:
        recall = record(f'replay-{name}')['recall']
        yield [label, *(f'{recall[line]:.1f}' for line in lines)]


def together() -> Rows:
    test = record('together')['test']
    yield ['Given', 'Bought together', 'Co-purchase counts', 'Best-sellers']
    for at, given in enumerate(['One item', 'A cart of three']):
        names = 'bought_together', 'co_purchase_counts', 'best_sellers'
        yield [given, *(f'{test[name][at]:.1f}' for name in names)]


TABLES = [
    beauty,
    standard_splits,
    future,
    replays,
    together,
    next_items,
    features,
    encoder,
    signals,
    cold_items,
    item_groups,
    amounts,
]
