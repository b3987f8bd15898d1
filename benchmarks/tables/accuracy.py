"""How good our models are."""

from benchmarks.records import PRECISIONS, SEEDS, record
from benchmarks.tables.cells import MODELS, Rows, change, exists, minutes, pair, result

_SIMPLE_LISTS = {
    'pop': 'best-sellers',
    'recent-pop': 'recent best-sellers',
    'own-purchases': 'own purchases',
}
# For each public protocol: its records, our baseline's record and name, and the best
# figures of others, whose sources docs/results.md names.
_PROTOCOLS = {
    "Beauty, the paper's split": ('beauty', 'ials', 'ials', '15.78 / 7.89'),
    'The same, `--items`': ('beauty-items', None, None, ''),
    'Gowalla': ('gowalla', 'filter', 'graph-filter', '19.69 / 16.52'),
    'Yelp2018': ('yelp2018', 'filter', 'graph-filter', '7.49 / 6.19'),
    'Beauty, the next item, at 10': (
        'beauty-next', 'rules', 'sequential-rules', '10.41 / 6.35'
    ),
    'The same, `--items`, at 10': ('beauty-next-items', None, None, ''),
    'Ta-Feng, the next basket, at 10': (
        'tafeng', 'tifu-knn', 'tifu-knn', '15.26 recall'
    ),
}  # fmt: skip


def _ours(name: str) -> list[str]:
    runs = (f'{name}-{model}' for model in MODELS)
    scores = (result(run) if exists(run) else '' for run in runs)
    return [*scores, minutes(f'{name}-hybrid')]


def future() -> Rows:
    yield ['Data', *MODELS.values(), 'Minutes', 'The best simple list']
    for label, name in [
        ('Beauty', 'beauty-future'),
        ('Beauty, `--items`', 'beauty-future-items'),
        ('Online Retail', 'retail-future'),
        ('Online Retail, `--items`', 'retail-future-items'),
        ('Online Retail, `--repeats`', 'retail-repeats'),
        ('Groceries, `--repeats`', 'groceries'),
        ('Articles', 'articles'),
    ]:
        simple = record(f'{name}-hybrid')['baselines']
        best = max(simple, key=simple.get)
        yield [label, *_ours(name), f'{pair(simple[best])}, {_SIMPLE_LISTS[best]}']


def seeds() -> Rows:
    yield ['Online Retail, beside the run above', *(f'Seed {seed}' for seed in SEEDS)]
    for precision in PRECISIONS:
        runs = (f'retail-{precision}-{seed}' for seed in SEEDS)
        cells = (result(run) if exists(run) else 'that run' for run in runs)
        yield [f'`--precision {precision}`', *cells]


def protocols() -> Rows:
    yield ['Task', *MODELS.values(), 'Minutes', 'Our baseline', 'The best published']
    for label, (name, run, model, published) in _PROTOCOLS.items():
        baseline = f'{result(f"{name}-{run}")}, `{model}`' if run else ''
        yield [label, *_ours(name), baseline, published]


def item_baselines() -> Rows:
    yield ["Beauty, the paper's split", 'Result']
    for model in ('itemknn', 'ease'):
        yield [f'`{model}`, tuned', result(f'beauty-{model}')]


def encoder() -> Rows:
    yield ['The default on', 'Without the encoder', "With the paper's loss"]
    for label, name, paper_loss in [
        ('Beauty, split by time, `--items`', 'beauty-future-items', True),
        ("Beauty's items without interactions", 'beauty-cold', False),
        ('Online Retail, `--items`', 'retail-future-items', False),
    ]:
        whole = f'{name}-hybrid'
        other = change('beauty-paper-loss', whole) if paper_loss else 'not run'
        yield [label, change(f'{name}-no-encoder', whole), other]


def signals() -> Rows:
    runs = {
        'Beauty': 'beauty',
        'Gowalla': 'gowalla',
        'Yelp2018': 'yelp2018',
        'Beauty by time, `--items`': 'beauty-future-items',
        'Beauty, next item': 'beauty-next',
        'Retail, `--items`': 'retail-future-items',
        'Groceries': 'groceries',
    }
    gains = [record(f'{name}-hybrid')['validation_gains'] for name in runs.values()]
    yield ['Signal', *runs]
    for signal in dict.fromkeys(signal for run in gains for signal in run):
        cells = (f'{run[signal] + 0:.2f}' if signal in run else '' for run in gains)
        yield [f'`{signal}`', *cells]


def cold_items() -> Rows:
    text, ours = record('beauty-cold-tfidf'), record('beauty-cold-hybrid')
    yield ['Model', 'Result']
    yield ['Best-sellers, which is chance here', pair(ours['baselines']['pop'])]
    yield ['Exact TF-IDF neighbours', pair(text['cosine'])]
    yield ['The same with squared cosines', pair(text['squared'])]
    yield ['Default', pair(ours['test'])]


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
    header = ['Updated daily', 'Left alone', 'Recent best-sellers', 'Best-sellers']
    yield ['30 days', *header]
    for label, name in [
        ('Articles', 'articles'),
        ('Articles, `--horizon none`', 'articles-no-horizon'),
        ('Online Retail', 'retail'),
        ('Online Retail, `--horizon 1d`', 'retail-horizon'),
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
    future, seeds, protocols, item_baselines, encoder, signals, cold_items, item_groups,
    amounts, replays, together,
]  # fmt: skip
