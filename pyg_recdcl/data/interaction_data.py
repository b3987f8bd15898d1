"""The one object that fitting, updating, evaluating and storage pass around."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.io.table import PART_NAMES, TEST, TRAIN, VALID, Interactions


@dataclass(frozen=True, eq=False)
class InteractionData:
    """Who interacted with what, as indices, with the ids that they stand for.

    Attributes:
        users: The users' ids.
        items: The items' ids.
        pairs: Users above items, ``[2, n]``.
        part: ``TRAIN``, ``VALID`` or ``TEST`` for each pair.
        columns: Whatever else is known of each pair, such as its ``time``. A graph
            has these as edge attributes.
    """

    users: Vocabulary
    items: Vocabulary
    pairs: Tensor
    part: Tensor
    columns: dict[str, Tensor] = field(default_factory=dict)

    @classmethod
    def from_table(cls, table: Interactions) -> Self:
        """A table without a split of its own is all training data."""
        part = np.full(len(table), TRAIN) if table.part is None else table.part
        return cls(
            Vocabulary(table.users),
            Vocabulary(table.items),
            torch.tensor(table.pairs),
            torch.tensor(part, dtype=torch.int8),
            {name: torch.tensor(values) for name, values in table.columns().items()},
        )

    def __len__(self) -> int:
        return self.pairs.size(1)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.users), len(self.items)

    def pairs_of(self, part: int) -> Tensor:
        return self.pairs[:, self.part == part]

    def part_sizes(self) -> dict[str, int]:
        return dict(zip(PART_NAMES, self.part.bincount(minlength=3).tolist()))

    def select(self, rows: Tensor) -> Self:
        """Some of the pairs, under the same indices."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(
            self, pairs=self.pairs[:, rows], part=self.part[rows], columns=columns
        )

    def with_parts(self, part: Tensor | np.ndarray) -> Self:
        return replace(self, part=torch.as_tensor(part).to(torch.int8))

    def train_on(self, last_part: int) -> Self:
        """Makes training data of all parts up to ``last_part``."""
        return self.with_parts(self.part.masked_fill(self.part <= last_part, TRAIN))

    def reindex(self, users: Vocabulary, items: Vocabulary) -> Self:
        """The same pairs under other vocabularies. An id that these lack is -1."""
        user = torch.from_numpy(users.find(self.users.ids))[self.pairs[0]]
        item = torch.from_numpy(items.find(self.items.ids))[self.pairs[1]]
        return replace(self, users=users, items=items, pairs=torch.stack([user, item]))

    def append(self, other: Self) -> Self:
        """Adds the pairs of ``other``, whose vocabularies start with these. Only the
        columns that both have are kept."""
        return replace(
            other,
            pairs=torch.cat([self.pairs, other.pairs], dim=1),
            part=torch.cat([self.part, other.part]),
            columns={
                name: torch.cat([values, other.columns[name]])
                for name, values in self.columns.items()
                if name in other.columns
            },
        )

    def graph(self, part: int = TRAIN) -> HeteroData:
        """The graph of a part, laid out as the split transforms do: the training
        pairs carry the messages, and the part's pairs are the targets."""
        train = self.select(self.part == TRAIN)
        graph = bipartite_graph(train.pairs, *self.shape)
        graph[RATES].update(train.columns)
        graph[RATES].edge_label_index = self.pairs_of(part)
        if part == TEST:
            graph[RATES].exclude_index = self.pairs_of(VALID)
        return graph

    def held_out_graph(self, part: int) -> HeteroData | None:
        """Like :meth:`graph`, but :obj:`None` for a part without pairs."""
        return self.graph(part) if (self.part == part).any() else None
