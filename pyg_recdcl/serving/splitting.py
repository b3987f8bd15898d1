"""A table as training, validation and test graphs."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data import (
    GivenSplit,
    LeaveOneOutSplit,
    PerUserSplit,
    TimeSplit,
    Vocabulary,
    to_graph,
)
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.table import TEST
from pyg_recdcl.serving.sources import Source


@dataclass
class SplitData:
    """The graphs of a split. A part without pairs is :obj:`None`."""

    method: str
    users: Vocabulary
    items: Vocabulary
    train: HeteroData
    valid: HeteroData | None
    test: HeteroData | None

    @property
    def size(self) -> tuple[int, int, int]:
        return len(self.users), len(self.items), self.train[RATES].num_edges

    def pairs(self) -> dict[str, Tensor]:
        empty = self.train[RATES].edge_index[:, :0]
        graphs = {'train': self.train, 'valid': self.valid, 'test': self.test}
        return {
            name: empty if graph is None else graph[RATES].edge_label_index
            for name, graph in graphs.items()
        }


def split_source(source: Source, method: str, seed: int) -> SplitData:
    table = source.table
    method = source.usual_split if method == 'auto' else method
    if method == 'given' and table.part is not None:
        table = _without_cold_test_pairs(table)
    transform = {
        'random': PerUserSplit(seed=seed),
        'last': LeaveOneOutSplit(),
        'time': TimeSplit(),
        'given': GivenSplit(seed=seed),
        'none': PerUserSplit(0, 0),
    }[method]
    data = to_graph(table)
    del data['user'].raw_id, data['item'].raw_id
    train, *held_out = transform(data)
    valid, test = (g if g[RATES].edge_label_index.numel() else None for g in held_out)
    users, items = Vocabulary(table.users), Vocabulary(table.items)
    return SplitData(method, users, items, train, valid, test)


def _without_cold_test_pairs(table: Interactions) -> Interactions:
    """An id that only the test has would get a row in the model, and so the test
    pairs would bear on its weights."""
    user, item = table.pairs
    earlier = table.part != TEST
    is_warm = np.isin(user, user[earlier]) & np.isin(item, item[earlier])
    if is_warm.all():
        return table
    table.report.notes.append(
        f'{(~is_warm).sum():,} test pairs have a user or an item that only the test '
        'has. They cannot be ranked, and are left out of its scores.'
    )
    return table.select(is_warm)
