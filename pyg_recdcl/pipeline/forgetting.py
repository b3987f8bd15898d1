"""Removes users from a model and from its sources, and recognises them later on."""

import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.parameter import is_lazy

from pyg_recdcl._ids import id_text, id_texts, loose_text
from pyg_recdcl._pairs import TEST, TRAIN
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.side_tables import SideTables
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import Interactions
from pyg_recdcl.models.hooks import drop_head, first_user_row, serving_state
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.presets import build_model
from pyg_recdcl.pipeline.reports import Report
from pyg_recdcl.settings import Settings

_QUOTED_LENGTH = 30  # A note may quote only the start of a long id.


@dataclass(frozen=True)
class Forgotten:
    """Keyed hashes in place of the ids. An id has one for its exact text, and one for
    what is left of it after an export has changed its case, spacing or leading zeros.

    Attributes:
        hashes: The hashes under each key. There are several keys only where the
            records of two folders were joined.
    """

    hashes: Mapping[str, frozenset[str]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.hashes)

    def __or__(self, other: 'Forgotten') -> 'Forgotten':
        joined = dict(self.hashes)
        for key, hashes in other.hashes.items():
            joined[key] = hashes.union(joined.get(key, ()))
        return Forgotten(joined)

    def hashed(self, ids: Iterable, known: Vocabulary) -> 'Forgotten':
        """A record of ``ids`` alone, under this one's key. Where one of the ``known``
        users that stay looks like an id, only its exact text is recorded."""
        key = next(iter(self.hashes), None) or secrets.token_hex(16)
        names, ids = id_texts(known.ids), list(ids)
        found = zip(ids, known.find(ids))
        texts = {id_text(value) if at < 0 else names[at] for value, at in found}
        taken = {loose_text(name) for name in names if name not in texts}
        alone = [text for text in texts if loose_text(text) not in taken]
        hashes = {*_hashes(key, texts), *_hashes(key, alone, is_loose=True)}
        return Forgotten({key: frozenset(hashes)} if hashes else {})

    def without(self, ids: Iterable) -> 'Forgotten':
        texts = list(map(id_text, ids))
        left = {
            key: hashes - {*_hashes(key, texts), *_hashes(key, texts, is_loose=True)}
            for key, hashes in self.hashes.items()
        }
        return Forgotten({key: hashes for key, hashes in left.items() if hashes})

    def among(self, ids: Iterable, lookalikes: bool = False) -> list[Any]:
        """Those of the ids that are forgotten, or that are ``lookalikes`` of one."""
        ids = list(ids) if self.hashes else []
        texts, found = list(map(id_text, ids)), set[int]()
        for key, hashes in self.hashes.items():
            for is_loose in {False, lookalikes}:
                own = enumerate(_hashes(key, texts, is_loose))
                found.update(at for at, digest in own if digest in hashes)
        return [ids[at] for at in sorted(found)]


def without_rows_of(table: Interactions, ids: list) -> Interactions:
    """The table as if the source had no rows of these users. Its report says so."""

    def rest(rows: Interactions) -> Interactions:
        is_gone = np.isin(rows.pairs[0], Vocabulary(rows.users).find(ids))
        # A graph's nodes keep their numbers, also those without edges.
        sides = rows.users, rows.items
        is_graph = all(side.equals(pd.RangeIndex(len(side))) for side in sides)
        return rows.select(~is_gone, prune_ids=not is_graph)

    if not ids or (Vocabulary(table.events().users).find(ids) < 0).all():
        return table
    left = replace(rest(table), log=None if table.log is None else rest(table.log))
    table.report.drop('a forgotten user', len(table.events()) - len(left.events()))
    return left


def without_users(fitted: Fitted, ids: Sequence) -> Fitted:
    """A model without the users' ids, events, features and rows. Weights that all users
    share stay as they are. Ids that the model does not know are passed over."""
    fitted = replace(fitted, report=without_notes_on(fitted.report, ids))
    if (features := fitted.data.user_features) is not None:
        data = replace(fitted.data, user_features=features.without(ids))
        if isinstance(tables := data.tables_at, SideTables) and tables.user_features:
            earlier = tables.user_features.without(ids)
            data = replace(data, tables_at=replace(tables, user_features=earlier))
        fitted = replace(fitted, data=data)
    if (waiting := fitted.data.waiting) is not None:
        is_theirs = torch.isin(
            waiting.pairs[0], torch.from_numpy(waiting.users.find(ids))
        )
        data = fitted.data.with_waiting(waiting.select(~is_theirs))
        fitted = replace(fitted, data=data)
    index = torch.from_numpy(fitted.data.users.find(ids))
    is_kept = ~torch.isin(torch.arange(len(fitted.data.users)), index)
    if is_kept.all():
        return fitted
    data, state = _data_of(fitted.data, is_kept), fitted.update_state
    untrained = int(is_kept[len(is_kept) - state.untrained_users :].sum())
    smaller = replace(
        fitted,
        model=_model_of(fitted.model, fitted.settings, is_kept),
        data=data,
        evaluated=None,
        update_state=replace(state, untrained_users=untrained),
    )
    if not smaller.served_data.pairs_of(TRAIN).numel():
        raise InputError(
            'Without these users the model would have no interactions. Delete its '
            'folder instead.'
        )
    if fitted.evaluated is None:
        return smaller
    num_users, num_items = data.as_of_last_cut().shape
    if (
        num_items != fitted.evaluated.num_items
        or data.last_part != fitted.data.last_part
    ):
        # The split rested on these users, so it ends here as it does with an update.
        return replace(smaller, data=data.train_on(TEST))
    was_known = is_kept & (is_kept.cumsum(0) <= num_users)
    was_known = was_known[: fitted.evaluated.num_users]
    evaluated = _model_of(fitted.evaluated, fitted.settings, was_known)
    return replace(smaller, evaluated=evaluated)


def without_notes_on(report: Report, ids: Sequence) -> Report:
    """Notes on how a file was read may quote its rows, and the query that an earlier
    release stored may name users."""
    report = report.copy()
    about = report['data'] = report['data'].copy()
    about['notes'] = not_naming(about['notes'], ids)
    options = about.get('read_options', {})
    if 'query' in options and not not_naming([options['query']], ids):
        about['read_options'] = {k: v for k, v in options.items() if k != 'query'}
    return report


def not_naming(texts: Sequence[str], ids: Sequence) -> list[str]:
    patterns = [_pattern_of(id_text(value)) for value in ids]
    return [text for text in texts if not any(re.search(p, text) for p in patterns)]


def _pattern_of(text: str) -> str:
    start = text[:_QUOTED_LENGTH]
    spellings = '|'.join(
        map(re.escape, (start, repr(start)[1:-1], start.replace("'", "''")))
    )
    return rf'(?i)(?<!\w)({spellings})' + (r'(?!\w)' if start == text else '')


def _data_of(data: InteractionData, is_kept: Tensor) -> InteractionData:
    ids = data.users.ids[is_kept.numpy()]
    if ids.dtype == 'category':
        ids = ids.remove_unused_categories()
    data = data.select(is_kept[data.pairs[0]])
    user = (is_kept.cumsum(0) - 1)[data.pairs[0]]
    return replace(
        data,
        users=Vocabulary(ids),
        pairs=torch.stack([user, data.pairs[1]]),
        other_relations=data.other_relations
        and data.other_relations.with_users(is_kept),
    )


def _model_of(model: RankingModel, settings: Settings, is_kept: Tensor) -> RankingModel:
    """A tensor has rows for users along each axis that is shorter in a model of fewer
    users. The loss head, which has histories of users, is left out as in a save."""
    if with_users := getattr(model, 'with_users', None):
        return with_users(is_kept).eval()
    smaller = build_model(settings, int(is_kept.sum()), model.num_items, device='meta')
    drop_head(smaller)
    state = serving_state(model)
    for name, wanted in smaller.state_dict().items():
        # A lazy layer has no shape yet, and takes the one that it is given.
        for axis, size in enumerate(() if is_lazy(wanted) else state[name].shape):
            if size != wanted.size(axis):
                first = first_user_row(model, name, size)
                stays = torch.ones(size, dtype=torch.bool)
                stays[first : first + len(is_kept)] = is_kept
                rows = stays.nonzero().flatten().to(state[name].device)
                state[name] = state[name].index_select(axis, rows)
    smaller.load_state_dict(state, assign=True)
    return smaller.to(model.device).eval()


def _hashes(key: str, texts: Iterable[str], is_loose: bool = False) -> Iterator[str]:
    kind = b'loose' if is_loose else b'exact'
    keyed = blake2b(digest_size=16, key=key.encode(), person=kind)
    for text in map(loose_text, texts) if is_loose else texts:
        state = keyed.copy()
        state.update(text.encode('utf-8', 'surrogatepass'))
        yield state.hexdigest()
