"""New ids that are known ones but for zeros, case or spacing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts, loose_text
from pyg_recdcl._options import refuse_unknown, spell
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.items.table import ItemTable


def settle_events(
    table: Interactions, users: Vocabulary, items: Vocabulary, lookalikes: str | None
) -> Interactions:
    """The table under the known spellings, if ``lookalikes`` is ``'same'``."""
    sides = [
        pd.factorize(spelled_as_known(ids, known, role, lookalikes, table.report.notes))
        for ids, known, role in (
            (table.users, users, 'user'),
            (table.items, items, 'item'),
        )
    ]
    return replace(
        table,
        users=sides[0][1],
        items=sides[1][1],
        pairs=np.stack([codes[side] for (codes, _), side in zip(sides, table.pairs)]),
        log=None
        if table.log is None
        else settle_events(table.log, users, items, lookalikes),
    )


def settle_items(
    table: ItemTable, items: Vocabulary, lookalikes: str | None
) -> ItemTable:
    ids = spelled_as_known(table.ids, items, 'item', lookalikes, table.report.notes)
    if not ids.is_unique:
        raise InputError(
            f'The item table spells {ids[ids.duplicated()][0]!r} in two ways. Keep one '
            'row.'
        )
    return replace(table, ids=ids)


def spelled_as_known(
    ids: pd.Index,
    known: Vocabulary,
    role: str,
    lookalikes: str | None,
    notes: list[str],
) -> pd.Index:
    refuse_unknown([lookalikes or 'same'], ['same', 'new'], 'lookalikes')
    unknown = np.flatnonzero(known.find(ids) < 0)
    if lookalikes == 'new' or not len(unknown):
        return ids
    places = {loose_text(text): at for at, text in enumerate(id_texts(known.ids))}
    keys = map(loose_text, id_texts(ids[unknown]))
    twins = {
        at: known.ids[places[key]]
        for at, key in zip(unknown.tolist(), keys)
        if key in places
    }
    if not twins:
        return ids
    first, twin = next(iter(twins.items()))
    found = (
        f'{len(twins):,} new {role} id(s) differ from known ones only in zeros, case '
        f'or spacing, such as {str(ids[first])!r} from {str(twin)!r}'
    )
    if lookalikes is None:
        raise InputError(
            f'{found}. Nothing was changed. Set {spell("lookalikes")} to same if they '
            f'are the known {role}s, or to new if they are others.'
        )
    if (note := f'{found}; they were read as the known ids.') not in notes:
        notes.append(note)
    return pd.Index(
        [twins.get(at, value) for at, value in enumerate(ids)], dtype=object
    )
