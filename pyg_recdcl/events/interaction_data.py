"""The one object that fitting, updating, evaluating and storage pass around."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl._pairs import PART_NAMES, TEST, TRAIN, VALID
from pyg_recdcl.data.edges import (
    EDGE_COLUMNS,
    RATES,
    add_columns,
    add_item_features,
    bipartite_graph,
    contains,
)
from pyg_recdcl.data.event_log import EventLog
from pyg_recdcl.data.transforms import AmountWeight
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.events.clock import Clock, count_visits
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.side_tables import SideTables
from pyg_recdcl.events.features.users import Segments, UserFeatures
from pyg_recdcl.events.other_relations import OtherRelations
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS, in_seconds
from pyg_recdcl.io.interactions.events import IDENTITY, merge_events, stack_columns
from pyg_recdcl.io.table import Interactions

_TIMES = ('time', 'last_time')
# The part of events without a time, where a log is cut by time. They may be later than
# any cut, so only the served model learns them.
UNDATED = TEST + 1


@dataclass(frozen=True, eq=False)
class InteractionData:
    """Who interacted with what, as indices, with the ids that they stand for.

    Attributes:
        users: The users' ids.
        items: The items' ids.
        pairs: The user above the item of each event, ``[2, n]``. A pair may repeat.
        part: ``TRAIN``, ``VALID``, ``TEST`` or ``UNDATED`` for each event.
        columns: Whatever else is known of each event, as
            :mod:`pyg_recdcl.io.interactions.events` describes. A graph has these,
            merged, as edge attributes.
        features: What describes the items, if anything does.
        has_catalogue: Whether an item that has features is known without any event.
        tests_new_items: Whether the test ranks its items among themselves.
        clock: What orders the events.
        repeats: Whether a pair that a user has can be a target again.
        amount_power: How much amounts count in a graph's ``edge_weight``.
        user_features: What describes the users, if anything does.
        keeps_numbers: Whether the indices are those of a user's graph. Every node is
            then known at every moment, under its own number.
        waiting: Events that do not count yet, under ids of their own: those dated
            after the present, and returns whose user or item is still unknown.
        tables_at: Gives both kinds of features as of a cut, if they change with time.
        other_relations: The rest of a user's graph, if the model reads it.
        strangers: After :meth:`as_of`, the held-out events of users who came later.
    """

    users: Vocabulary
    items: Vocabulary
    pairs: Tensor
    part: Tensor
    columns: dict[str, Tensor] = field(default_factory=dict)
    features: ItemFeatures | None = None
    has_catalogue: bool = False
    tests_new_items: bool = False
    clock: Clock = Clock.NONE
    repeats: bool = False
    amount_power: float = 0.0
    user_features: UserFeatures | None = None
    keeps_numbers: bool = False
    waiting: 'InteractionData | None' = None
    tables_at: Callable[[float], SideTables] | None = None
    other_relations: OtherRelations | None = None
    strangers: 'InteractionData | None' = None

    @classmethod
    def from_table(cls, table: Interactions, with_time: bool = False) -> Self:
        """A table without a split of its own is all training data."""
        part = np.full(len(table), TRAIN) if table.part is None else table.part
        columns = {
            name: torch.tensor(
                in_seconds(values.astype(float)) if name in _TIMES else values
            )
            for name, values in table.columns().items()
            if with_time or name not in (*_TIMES, *IDENTITY)
        }
        users, items = Vocabulary(table.users), Vocabulary(table.items)
        return cls(
            users,
            items,
            torch.tensor(table.pairs),
            torch.tensor(part, dtype=torch.int8),
            columns,
            keeps_numbers=table.keeps_numbers,
        )

    def __len__(self) -> int:
        return self.pairs.size(1)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.users), len(self.items)

    @property
    def all_users(self) -> Vocabulary:
        """The users, and after them those that only have features or waiting events."""
        users = self.users
        if self.user_features is not None:
            users = users.extended(self.user_features.ids.ids)
        return users if self.waiting is None else users.extended(self.waiting.users.ids)

    @property
    def is_like(self) -> Tensor:
        return ~self.columns.get('is_dislike', torch.zeros(len(self), dtype=torch.bool))

    @property
    def is_undated(self) -> Tensor:
        return self.columns.get('is_undated', torch.zeros(len(self), dtype=torch.bool))

    @property
    def has_dates(self) -> bool:
        """Whether the times are seconds since 1970, and not some other numbers."""
        time = None if self.clock is Clock.ORDER else self.columns.get('time')
        return time is not None and bool((time >= EARLIEST_SECONDS).any())

    @property
    def allows_repeats(self) -> bool:
        """Whether targets may be pairs with a past, as a purchase after a view is."""
        return self.repeats or 'is_target' in self.columns

    @property
    def traits(self) -> set[str]:
        """What a model can use beside the pairs."""
        has = {
            'times': self.clock is not Clock.NONE,
            'amounts': 'amount' in self.columns,
            'repeats': self.allows_repeats,
            'features': any(self.feature_sizes.values()),
            'text': bool(self.feature_sizes['num_features']),
            'segments': self.user_features is not None,
        }
        return {name for name, is_there in has.items() if is_there}

    @property
    def feature_sizes(self) -> dict[str, int]:
        features = self.features
        dense = None if features is None else features.dense
        return {
            'num_features': 0 if features is None else features.matrix.shape[1],
            'in_channels': 0 if dense is None else dense.shape[1],
        }

    def pairs_of(self, part: int) -> Tensor:
        return self.pairs[:, (self.part == part) & self.is_like]

    def part_sizes(self) -> dict[str, int]:
        return dict(
            zip(PART_NAMES, self.part[self.is_like].bincount(minlength=3).tolist())
        )

    def select(self, rows: Tensor | slice) -> Self:
        """Some of the events, under the same indices."""
        if isinstance(rows, Tensor) and rows.dtype == torch.bool:
            rows = rows.nonzero().flatten()  # Once, and not for each column.
        columns = {name: values[rows] for name, values in self.columns.items()}
        pairs = torch.stack([index[rows] for index in self.pairs])
        return replace(self, pairs=pairs, part=self.part[rows], columns=columns)

    def with_parts(self, part: Tensor | np.ndarray) -> Self:
        return replace(self, part=torch.as_tensor(part).to(torch.int8))

    def with_columns(self, **columns: Tensor) -> Self:
        return replace(self, columns=self.columns | columns)

    def with_own_ids(self) -> Self:
        """The same events, under vocabularies of only the ids that they use."""
        (users, user), (items, item) = (
            index.unique(return_inverse=True) for index in self.pairs
        )
        return replace(
            self,
            users=Vocabulary(self.users.ids[users.numpy()]),
            items=Vocabulary(self.items.ids[items.numpy()]),
            pairs=torch.stack([user, item]),
        )

    def with_waiting(self, events: 'InteractionData') -> Self:
        if not len(events):
            return replace(self, waiting=None)
        own = events.with_own_ids().train_on(TEST)
        waiting = InteractionData(
            own.users, own.items, own.pairs, own.part, own.columns
        )
        return replace(self, waiting=waiting)

    def train_on(self, last_part: int) -> Self:
        """Makes training data of all parts up to ``last_part``. Undated events follow
        the test."""
        last_part = UNDATED if last_part == TEST else last_part
        return self.with_parts(self.part.masked_fill(self.part <= last_part, TRAIN))

    def reindex(self, users: Vocabulary, items: Vocabulary) -> Self:
        """The same pairs under other vocabularies. An id that these lack is -1."""
        user = torch.from_numpy(users.find(self.users.ids))[self.pairs[0]]
        item = torch.from_numpy(items.find(self.items.ids))[self.pairs[1]]
        return replace(self, users=users, items=items, pairs=torch.stack([user, item]))

    def append(self, other: Self) -> Self:
        """Adds the events of ``other``, whose vocabularies start with these."""
        columns = stack_columns(
            [self._arrays(), other._arrays()], [len(self), len(other)]
        )
        return replace(
            self,
            users=other.users,
            items=other.items,
            pairs=torch.cat([self.pairs, other.pairs], dim=1),
            part=torch.cat([self.part, other.part]),
            columns={name: torch.from_numpy(array) for name, array in columns.items()},
        )

    def merged(self) -> tuple[Self, Tensor]:
        """A row for each pair that is liked in the end, and the pairs that are not."""
        if not self.columns and self.clock is Clock.NONE:  # Such rows are distinct.
            return self, self.pairs[:, :0]
        rows, columns, is_liked = merge_events(self.pairs.numpy(), self._arrays())
        kept = {
            name: torch.from_numpy(array[is_liked]) for name, array in columns.items()
        }
        liked = replace(self, columns={}).select(torch.from_numpy(rows[is_liked]))
        liked = replace(liked, columns=kept)
        return liked, self.pairs[:, rows[~is_liked]]

    def known_pairs(self) -> tuple[Tensor, Tensor]:
        """The pairs that users have, and those that they returned or disliked."""
        liked, rejected = self.merged()
        return liked._of_target_kind(), rejected

    def as_of(self, part: int) -> Self:
        """Chronological data as it was when ``part`` began: all before it is training
        data, and only its ids and features are known. A held-out item may lie past
        those. Other data has no periods, and is returned as it is."""
        if self.clock is Clock.NONE:
            return self
        data = self.select(self.part <= part).train_on(part - 1)
        if self.tables_at is not None and part <= self.last_part:
            tables = self.tables_at(self.moment_before(part))
            data = replace(data, **vars(tables), tables_at=None)
        if self.keeps_numbers:
            return data
        sizes = [
            int(index.max()) + 1 if len(index) else 0 for index in data.pairs_of(TRAIN)
        ]
        if data.features is not None and self.has_catalogue:
            listed = self.items.find(data.features.ids.ids)
            sizes[1] = max(sizes[1], listed.max(initial=-1) + 1)
        users, items = (
            Vocabulary(v.ids[:n]) for v, n in zip((self.users, self.items), sizes)
        )
        user, item = data.pairs
        is_kept = (user < len(users)) & ((item < len(items)) | (data.part == part))
        later = data.select((user >= len(users)) & (data.part == part))
        return replace(data.select(is_kept), users=users, items=items, strangers=later)

    @property
    def last_part(self) -> int:
        return int(self.part[self.part != UNDATED].max())

    def moment_before(self, part: int) -> float:
        """The time of the last event before a period."""
        return float(self.columns['time'][self.part < part].max())

    def as_of_last_cut(self) -> Self:
        return self.as_of(self.last_part)

    def graph(self, part: int = TRAIN, period: Self | None = None) -> HeteroData:
        """The graph of a part, laid out as the split transforms do: the training
        pairs carry the messages, and the part's pairs are the targets. The events of
        ``period`` take the place of a held-out part's own."""
        events = self.select(self.part == TRAIN) if self.part.any() else self
        if (rest := self.other_relations) is not None and self.clock.has_times:
            rest = rest.until(events._last_moment())
        if self.clock.is_per_user:
            events = events._in_steps()
        train, rejected = events.merged()
        graph = bipartite_graph(train.pairs, *self.shape)
        graph.other_relations = rest
        add_columns(
            graph, {n: v for n, v in train.columns.items() if n in EDGE_COLUMNS}
        )
        if self.clock is not Clock.NONE and 'count' not in events.columns:
            is_liked = events.is_like & ~contains(rejected, events.pairs)
            rows = is_liked.nonzero().flatten()
            graph.event_log = EventLog(
                events.pairs.index_select(1, rows), events.columns['time'][rows]
            )
        if self.amount_power and 'amount' in graph[RATES]:
            graph = AmountWeight(self.amount_power)(graph)
        if self.features is not None:
            add_item_features(graph, *self.features.rows(self.items.ids))
        if self.user_features is not None:
            active = train.pairs[0].unique()
            graph.segments = Segments.of(self.user_features, self.users, active)
        if part == TRAIN:
            graph[RATES].edge_label_index = train.pairs
        else:
            period = self.select(self.part == part) if period is None else period
            graph[RATES].update(self._targets(part, period, train, rejected))
        return graph

    def held_out_graph(self, part: int) -> HeteroData | None:
        """Like :meth:`graph`, but :obj:`None` for a part without targets."""
        if not (self.part == part).any():
            return None
        graph = self.graph(part)
        return graph if graph[RATES].edge_label_index.numel() else None

    def _last_moment(self) -> Tensor:
        """The time of the last event; of each user's, where periods are per user."""
        time = self.columns['time']
        if not self.clock.is_per_user:
            return time.max()
        start = time.new_full([len(self.users)], -torch.inf)
        return start.scatter_reduce_(0, self.pairs[0], time, 'amax')

    def _in_steps(self) -> Self:
        """A return or a dislike gets the step of the visit before it."""
        so_far, total = count_visits(self.pairs[0], self.columns['time'], self.is_like)
        columns = {n: v for n, v in self.columns.items() if n not in _TIMES}
        return replace(self, columns={'time': (so_far - total).double(), **columns})

    def _targets(
        self, part: int, period: Self, train: Self, rejected: Tensor
    ) -> dict[str, Any]:
        """The one way from a period to the attributes that tell an ``Evaluator`` what
        to rank."""
        excluded = [rejected]
        if part == TEST and self.clock is Clock.NONE:
            excluded.append(self.pairs_of(VALID))
        had = train._of_target_kind()[:, : 0 if self.repeats else None]
        targets = period.known_pairs()[0]
        targets = targets[:, ~contains(torch.cat([*excluded, had], dim=1), targets)]
        found: dict[str, Any] = {}
        if self.allows_repeats:
            found['allows_repeats'] = True
            excluded.append(had)
        if self.tests_new_items and part == TEST:
            found['candidate_items'] = targets[1].unique()
        if self.clock is not Clock.NONE or 'candidate_items' in found:
            targets = targets[:, torch.isin(targets[0], train.pairs[0])]
        is_rankable = targets[1] < len(self.items)
        return found | {
            'edge_label_index': targets[:, is_rankable],
            'unrankable_targets': targets[0, ~is_rankable],
            'exclude_index': torch.cat(excluded, dim=1),
        }

    def _of_target_kind(self) -> Tensor:
        return self.pairs[:, self.columns.get('is_target', slice(None))]

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: values.numpy() for name, values in self.columns.items()}
