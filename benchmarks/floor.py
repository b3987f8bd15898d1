"""The least time that an exact step of the paper's method can take on this machine.

docs/speed.md gives the formula and what it assumes.
"""

from dataclasses import dataclass
from itertools import islice

import torch
from torch import Tensor

from benchmarks.contenders import MEMORY_BYTES, PRODUCT_FLOP, batches_of
from benchmarks.workloads import Workload
from pyg_recdcl.data.edges import RATES, graph_size
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.sparse import SparseRows

_NUM_BATCHES, _NUM_LAYERS = 20, 2
# The bytes of a float32, and of an edge's 32-bit index and weight.
_FLOAT, _EDGE = 4, 8


@dataclass(frozen=True)
class Reach:
    """The table's rows, and the rows and edges that a mean batch depends on."""

    nodes: int
    rows: int
    edges: int


def mean_reach(workload: Workload) -> Reach:
    """Over the first batches that the contenders take."""
    train = workload.split()[0]
    num_users, num_items = graph_size(train, RATES)
    adj = InteractionGraph(train[RATES].edge_index, num_users, num_items).adj
    counts = [
        rows_and_edges(adj, torch.cat([users, items + num_users]))
        for users, items in islice(batches_of(train, workload.batch_size), _NUM_BATCHES)
    ]
    return Reach(adj.num_rows, *(round(sum(c) / len(c)) for c in zip(*counts)))


def rows_and_edges(adj: SparseRows, batch: Tensor) -> tuple[int, int]:
    """The distinct rows of the table that a batch reads, and the edges that its
    layers cross. A node counts once in a layer, however often it is reached."""
    layers, edges = [batch.unique()], 0
    for _ in range(_NUM_LAYERS):
        block = adj.select(layers[-1])
        layers.append(block.col.unique())
        edges += block.num_entries
    return len(torch.cat(layers).unique()), edges


def floor_parts(
    workload: Workload, reach: Reach, seconds: dict[str, float], precision: str
) -> dict[str, float]:
    """Milliseconds, from the ``seconds`` of the contenders that measure the machine.
    ``row_per_edge`` is no part of the floor, since a cache can beat it."""
    width, batch = workload.embedding_dim, workload.batch_size
    # Four linear maps on 2B rows take three products each. UUII and UIBT follow, with
    # each symmetric product counted by half.
    head = (48 + 6) * batch * width**2 + 6 * batch * width * min(batch, width)
    parameters = reach.nodes * width + 4 * width**2
    edges = 2 * reach.edges  # The backward pass crosses each of them again.
    per_byte = 1e3 * seconds['memory'] / MEMORY_BYTES
    per_flop = 1e3 * seconds['matrix-fp32'] / PRODUCT_FLOP
    return {
        'head': head * 1e3 * seconds[f'matrix-{precision}'] / PRODUCT_FLOP,
        'adam': 6 * _FLOAT * parameters * per_byte,
        'arithmetic': 2 * width * edges * per_flop,
        'compulsory': (_FLOAT * width * reach.rows + _EDGE * edges) * per_byte,
        'row_per_edge': (_FLOAT * width + _EDGE) * edges * per_byte,
    }


def totals(parts: dict[str, float]) -> dict[str, float]:
    """The floor, and the estimate for a propagation that finds nothing in cache."""
    rest = parts['head'] + parts['adam']
    return {
        'floor': rest + max(parts['arithmetic'], parts['compulsory']),
        'uncached': rest + max(parts['arithmetic'], parts['row_per_edge']),
    }
