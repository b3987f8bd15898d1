"""What the owner has decided for a folder: the rules, the stock, and who is forgotten.
The record has a file of its own, so that an update, a new training and a rollback all
leave it as it is, and so that it reaches a server which still has an older model."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pyg_recdcl._atomic import atomic_path, partial_writes, remove_path
from pyg_recdcl._rules import StoredRules
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.forgetting import Forgotten
from pyg_recdcl.store.stock import (
    Stock,
    StockColumn,
    after_training,
    after_update,
    name_among,
    stock_of_table,
)

RULES_FILE = 'rules.json'
_FORMAT, _VERSION = 'pyg-recdcl rules', 2


@dataclass(frozen=True)
class Change:
    """What was decided since some moment. A rule that is :obj:`None` is removed, and
    ``lifted`` ids leave the record before the ``forgotten`` ones join it."""

    rules: Mapping[str, Any] = field(default_factory=dict)
    stock: Stock = field(default_factory=dict)
    forgotten: Forgotten = field(default_factory=Forgotten)
    lifted: tuple = ()

    def then(self, later: 'Change') -> 'Change':
        return Change(
            {**self.rules, **later.rules},
            after_update(self.stock, later.stock),
            self.forgotten.without(later.lifted) | later.forgotten,
            (*self.lifted, *later.lifted),
        )


@dataclass(frozen=True)
class Decisions:
    """The record. It holds for whichever model is served."""

    rules: StoredRules = field(default_factory=StoredRules)
    stock: Stock = field(default_factory=dict)
    forgotten: Forgotten = field(default_factory=Forgotten)

    def changed(self, change: Change) -> 'Decisions':
        return Decisions(
            self.rules.changed(dict(change.rules)),
            after_update(self.stock, change.stock),
            self.forgotten.without(change.lifted) | change.forgotten,
        )

    def imposed_on(self, fitted: Fitted) -> Fitted:
        """The model without the forgotten users, which an older save may hold."""
        if not (ids := self.forgotten.among(fitted.data.all_users.ids)):
            return fitted
        # This imports the code that fits, which a query does not need otherwise.
        from pyg_recdcl.pipeline.forgetting import without_users

        return without_users(fitted, ids)


@dataclass(frozen=True)
class KeptDecisions:
    """The decisions of a model in memory, and how they stand to its folders'. Only
    what was decided here is written, so that a nightly job does not undo what someone
    else has decided since it began.

    Attributes:
        now: Those in force.
        pending: For each folder that they were read from or written to, what has been
            decided since. Under :obj:`None` is what no folder has yet.
        served_by: The folders that know the item table of this model's training.
    """

    now: Decisions = Decisions()
    pending: Mapping[Path | None, Change] = field(default_factory=dict)
    served_by: frozenset[Path] = frozenset()

    @classmethod
    def of(cls, folder: Path) -> 'KeptDecisions':
        return cls().stored(read_decisions(folder), folder)

    def changed(self, change: Change) -> 'KeptDecisions':
        earlier = {None: Change(), **self.pending}
        pending = {folder: old.then(change) for folder, old in earlier.items()}
        return replace(self, now=self.now.changed(change), pending=pending)

    def trained(
        self, features: ItemFeatures | None
    ) -> tuple['KeptDecisions', list[str]]:
        """For a new model with these features, and what deserves a look."""
        now = self.now
        table = stock_of_table(features, now.rules, now.stock)
        stock, notes = after_training(now.stock, table, now.rules)
        stock = {name: column for name, column in stock.items() if column.updated}
        pending = {
            folder: replace(change, stock=_still_set(change.stock, stock))
            for folder, change in self.pending.items()
        }
        return KeptDecisions(replace(now, stock=stock), pending), notes

    def joined_with(
        self, folder: Path | None, features: ItemFeatures | None, replaces: bool
    ) -> tuple[Decisions, list[str]]:
        """What a folder's record will be once it holds the model with these features,
        and what deserves a look. ``replaces`` says that it holds another one now."""
        if folder is None:
            return self.now, []
        now, theirs, notes = self.now, read_decisions(folder), list[str]()
        change = self.pending.get(folder.resolve())
        if change is None:
            own = Change(now.rules.to_dict(), forgotten=now.forgotten)
            change = self.pending.get(None, Change()).then(own)
        if folder.resolve() not in self.served_by:
            rules = theirs.changed(change).rules
            # This model may be an old copy, so its values count as a training's do.
            table = {**stock_of_table(features, rules, theirs.stock)}
            for name, column in now.stock.items():
                table[name_among(table, name)] = column
            stock, notes = _settled(theirs.stock, table, rules)
            # Without an earlier model to go back to, a save's own table is enough.
            stock = {name: c for name, c in stock.items() if replaces or c.updated}
            theirs = replace(theirs, stock=stock)
        return theirs.changed(change), notes

    def stored(self, decisions: Decisions, folder: Path) -> 'KeptDecisions':
        """Notes that these are the folder's."""
        pending = {**self.pending, None: Change(), folder.resolve(): Change()}
        return KeptDecisions(decisions, pending, self.served_by | {folder.resolve()})


def _still_set(changes: Stock, stock: Stock) -> Stock:
    """The changes that no training's table has overtaken."""
    result = {}
    for name, change in changes.items():
        left = stock.get(name_among(stock, name), StockColumn()).updated
        cells = {item: v for item, v in change.updated.items() if item in left}
        result[name] = replace(change, updated=cells)
    return result


def _settled(theirs: Stock, own: Stock, rules: StoredRules) -> tuple[Stock, list[str]]:
    """A folder's stock once a model from elsewhere brings its ``own``."""
    table = {
        name: replace(column, trained=column.values, updated={})
        for name, column in own.items()
    }
    stock, notes = after_training(theirs, table, rules)
    return {
        name: column
        if name not in own
        else replace(
            column,
            trained=column.trained | own[name].trained,
            updated=own[name].updated | column.updated,
        )
        for name, column in stock.items()
    }, notes


def read_decisions(folder: Path) -> Decisions:
    path = folder / RULES_FILE
    try:
        stored = dict(json.loads(path.read_bytes()))
        version = int(stored['format_version'])
        if version <= _VERSION:
            stock, hashes = (stored.get(n, {}).items() for n in ('stock', 'forgotten'))
            return Decisions(
                StoredRules(**stored['rules']),
                {name: StockColumn(**column) for name, column in stock},
                Forgotten({key: frozenset(found) for key, found in hashes}),
            )
    except FileNotFoundError:
        return Decisions()
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f'{path} is damaged. Restore it from a copy. Or delete it, and give the '
            'rules, the stock and the users to forget again.'
        ) from None
    raise InputError(
        f'{path} has format version {version}, and this release reads up to '
        f'{_VERSION}. Upgrade pyg-recdcl.'
    )


def write_decisions(decisions: Decisions, folder: Path) -> None:
    """Writes them if they are news. The caller holds the folder's lock."""
    if decisions != read_decisions(folder):
        stored = {
            'format': _FORMAT,
            'format_version': _VERSION,
            'rules': decisions.rules.to_dict(),
            'forgotten': {k: sorted(v) for k, v in decisions.forgotten.hashes.items()},
            'stock': {name: vars(column) for name, column in decisions.stock.items()},
        }
        with atomic_path(folder / RULES_FILE, [folder / 'model.json']) as partial:
            partial.write_text(json.dumps(stored) + '\n')
    for leftover in partial_writes(folder, RULES_FILE):
        remove_path(leftover)
