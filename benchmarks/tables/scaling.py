"""What a stored graph costs to build and to train on, by its size."""

from benchmarks.records import record
from benchmarks.tables.cells import Rows

_CELLS = {
    'Users / items': '{users:,} / {items:,}',
    'Bytes an edge on disk': '{bytes_an_edge}',
    'Building: time': '{build_seconds} s',
    'Building: peak memory': '{build_peak_gb} GB',
    'Private to a process': '{private_gb} GB',
    'Of that, the four tables': '{tables_gb} GB',
    'Shared pages of the graph': '{shared_gb} GB',
    'Both processes: highest PSS': '{together_gb} GB',
    'Both processes: sum of peaks': '{sum_of_peaks_gb} GB',
    'A step': '{step_ms} ms',
    'Rows that a step changes': '{rows_a_step:,}',
    'Loss, first and last 20 steps': '{loss[0]:.2f}, {loss[1]:.2f}',
    'AUC, before and after': '{auc[0]:.2f}, {auc[1]:.2f}',
    'Exact lists for 100 users': '{recommend_seconds} s',
    "Listed items of the user's group; 5% by chance": '{of_own_group:.0%}',
}


def sampled_steps() -> Rows:
    graphs = record('stored-graph')['graphs']
    yield ['Pairs', *(f'{graph["pairs"] / 1e6:g} million' for graph in graphs)]
    for label, cell in _CELLS.items():
        yield [label, *(cell.format(**graph) for graph in graphs)]


TABLES = [sampled_steps]
