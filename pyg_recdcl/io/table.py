"""The clean table that every source is read into."""

import hashlib
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._pairs import PART_NAMES, TEST, VALID  # noqa: F401
from pyg_recdcl.io.columns.column import Columns


@dataclass
class ReadReport:
    """How a source was understood.

    Attributes:
        details: The format, encoding, separator and columns that were used.
        rows: The number of rows that were read.
        dropped: The number of rows that were left out, by reason.
        notes: What was assumed, and what deserves a look.
    """

    details: dict[str, str] = field(default_factory=dict)
    rows: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def drop(self, reason: str, count: int) -> None:
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)

    def lines(self) -> list[str]:
        drops = [f'Dropped {n:,} rows: {why}.' for why, n in self.dropped.items()]
        return [*self.notes, *drops]


@dataclass(frozen=True, eq=False, repr=False)
class RawColumns:
    """The ids, times and features of a log's training rows, before any cleaning."""

    columns: Columns
    header: list
    date_format: str | None


@dataclass(frozen=True, eq=False, repr=False)
class Interactions:
    """Distinct pairs of a user and an item.

    Attributes:
        users: The users' ids, in the order of their first appearance.
        items: The items' ids, likewise.
        pairs: Positions in ``users`` above positions in ``items``, ``[2, n]``.
        time: Each pair's earliest time, if it was asked for.
        part: 0, 1 or 2 for training, validation or test, if the source was split.
        report: How the source was read.
        values: Each pair's ``count``, ``last_time``, net ``amount`` and ``is_target``,
            if the source has more than ids.
        log: In that case also the rows before they were merged, as a table of their
            own, where returns and dislikes are marked ``is_dislike``.
        keeps_numbers: Whether the ids are a graph's nodes, in its order. None of them
            then moves or goes, with or without pairs.
        raw: What side tables are made from, if columns of the log are features.
    """

    users: pd.Index
    items: pd.Index
    pairs: np.ndarray
    time: np.ndarray | None = None
    part: np.ndarray | None = None
    report: ReadReport = field(default_factory=ReadReport)
    values: dict[str, np.ndarray] = field(default_factory=dict)
    log: 'Interactions | None' = None
    keeps_numbers: bool = False
    raw: RawColumns | None = None

    def __len__(self) -> int:
        return self.pairs.shape[1]

    def __repr__(self) -> str:
        counts = ', '.join(f'{name}={n}' for name, n in self.counts().items())
        return f'Interactions({counts})'

    def counts(self) -> dict[str, int]:
        return {
            'users': len(self.users),
            'items': len(self.items),
            'interactions': len(self),
        }

    def columns(self) -> dict[str, np.ndarray]:
        # What is known of each pair beside its part.
        return self.values if self.time is None else {'time': self.time, **self.values}

    def events(self) -> 'Interactions':
        return self if self.log is None else self.log

    def summary(self) -> dict[str, Any]:
        """The counts and the report, as plain data."""
        summary: dict[str, Any] = {**self.counts(), **asdict(self.report)}
        if self.part is not None:
            sizes = np.bincount(self.part, minlength=3).tolist()
            summary['given_split'] = dict(zip(PART_NAMES, sizes))
        return summary

    def checksum(self) -> str:
        """A digest of the ids, the pairs and their order, whatever the file's form."""
        digest = hashlib.sha256()
        for ids in (self.users, self.items):
            digest.update('\0'.join(id_texts(ids)).encode(errors='surrogatepass'))
        digest.update(self.pairs.astype('<i8').tobytes())
        if self.part is not None:
            digest.update(self.part.astype('i1').tobytes())
        return digest.hexdigest()[:16]

    def select(self, rows: np.ndarray, prune_ids: bool = True) -> 'Interactions':
        """Some rows, by default with only the ids that they use."""
        prune_ids = prune_ids and not self.keeps_numbers
        (user, users), (item, items) = (
            pd.factorize(side[rows]) if prune_ids else (side[rows], slice(None))
            for side in self.pairs
        )
        return replace(
            self,
            users=self.users[users],
            items=self.items[items],
            pairs=np.stack([user, item]),
            time=None if self.time is None else self.time[rows],
            part=None if self.part is None else self.part[rows],
            values={name: column[rows] for name, column in self.values.items()},
        )

    def to_frame(self) -> pd.DataFrame:
        """The columns ``user`` and ``item``, under the source's own ids."""
        user, item = self.pairs
        return pd.DataFrame({'user': self.users[user], 'item': self.items[item]})
