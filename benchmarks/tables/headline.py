"""The README's table: the default beside the strongest alternative."""

from benchmarks.records import record
from benchmarks.tables.accuracy import GOWALLA, NEXT_ITEM, PAPER
from benchmarks.tables.cells import Rows, pair, result
from benchmarks.tables.peers import peer_runs

Rivals = dict[str, list[float]]
_SIMPLE_LISTS = {
    'pop': 'best-sellers',
    'recent-pop': 'recent best-sellers',
    'own-purchases': "the customer's own purchases",
}


def _runs(names: dict[str, str]) -> Rivals:
    return {label: record(name)['test'] for label, name in names.items()}


def _row(label: str, name: str, rivals: Rivals, published: str = '') -> list[str]:
    simple = record(f'{name}-hybrid')['baselines']
    rivals = rivals | {_SIMPLE_LISTS[key]: scores for key, scores in simple.items()}
    best = max(rivals, key=rivals.__getitem__)
    return [label, result(f'{name}-hybrid'), f'{pair(rivals[best])}, {best}', published]


def headline() -> Rows:
    yield ['Task', 'Default', 'The best other that we ran', 'Published']
    yield _row('Groceries: next purchases, with repeats', 'groceries', {})
    yield _row('Online Retail: the same', 'retail-repeats', {})
    yield _row(
        'Online Retail: next purchases of new items',
        'retail-future',
        _runs(peer_runs('retail-future')),
    )
    rivals = _runs(peer_runs('beauty-next') | {'sequential rules': 'beauty-next-rules'})
    yield _row('Beauty: the next item, at 10', 'beauty-next', rivals, pair(NEXT_ITEM))
    rivals = _runs(
        {
            'iALS': 'beauty-ials',
            'EASE': 'beauty-ease',
            "the paper's RecDCL": 'paper-recdcl-2048',
        }
    )
    yield _row("Beauty: the paper's random split", 'beauty', rivals, pair(PAPER))
    rivals = {'TF-IDF neighbours': record('beauty-cold-default-tfidf')['squared']}
    yield _row('Beauty: items without sales, by their text', 'beauty-cold', rivals)
    rivals = _runs({'our graph filter': 'gowalla-filter'})
    yield _row('Gowalla: its standard split', 'gowalla', rivals, pair(GOWALLA))


TABLES = [headline]
