"""The README's two tables."""

from benchmarks.tables.cells import Rows, minutes, result
from benchmarks.tables.logs import best_rival, runs
from benchmarks.tables.paper import paper_figures


def headline_graph() -> Rows:
    yield ['Amazon Beauty', 'Size', 'Recall / NDCG', 'Minutes on one core']
    for label, size, name in [
        ('LightGCN', 64, 'paper-lightgcn'),
        ("The paper's method", 64, 'paper-recdcl-64'),
        ('**The tuned RecDCL**', 64, 'tuned-beauty-64'),
        ('**The tuned RecDCL**', 512, 'tuned-beauty-512'),
    ]:
        yield [label, size, result(name), minutes(name)]
    yield ['As the paper reports it', 2048, paper_figures('recdcl', 'recdcl'), '']


def headline_log() -> Rows:
    yield ['Recall on', 'The default', 'The best simple list or iALS', 'Seconds to fit']
    for label, task in [
        ('A gift wholesaler, with repeat purchases', 'retail-repeats'),
        ('The same, new items only', 'retail'),
        ("A library's loans", 'library'),
        ('New films', 'films'),
        ('Clicks of one-time visitors', 'sessions'),
    ]:
        ours, (theirs, _) = runs('default')[task], best_rival(task)
        recall = f'**{ours["scores"][0]:.1f}**', f'{theirs[0]:.1f}'
        yield [label, *recall, f'{ours["seconds"]:.0f}']


TABLES = [headline_graph, headline_log]
