"""The user table, from where it is read to the model that it describes."""

from dataclasses import replace
from typing import Any

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.users import UserFeatures
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.items.id_column import KnownIds
from pyg_recdcl.io.items.reader import check_overlap, describe, headed, read_side_table
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.catalogue import from_later_log
from pyg_recdcl.pipeline.inputs.lookalikes import spelled_as_known

_ID_COLUMN = 'user table id'  # A detail of the report, which updates look up.


def load_user_features(
    users: Any,
    user_features: Any,
    table: Interactions,
    encoding: str | None,
) -> UserFeatures | None:
    """Reads ``users``, or else the columns ``user_features`` of the log ``table``."""
    if users is None and user_features is None:
        return None
    described = describe('user', users, user_features, table, encoding)
    described.report.notes += check_overlap(described, table.users)
    if users is not None:
        table.report.details[_ID_COLUMN] = described.report.details['user column']
    notes = described.report.lines()
    used = ', '.join(f'{name} ({kind})' for name, kind in described.kinds.items())
    table.report.notes += headed('User table', [f'Uses {used}.', *notes])
    return UserFeatures.of(described, is_own_table=users is not None)


def read_later_users(
    fitted: Fitted,
    users: Any,
    log: Interactions | None,
    options: dict[str, Any],
    lookalikes: str | None,
) -> ItemTable | None:
    """From a table of ``users``, or from the log if the model's features came so."""
    features, report = fitted.data.user_features, fitted.report['data']
    if features is None:
        if users is None:
            return None
        raise InputError(
            'The model was trained without user features. Train it with '
            f'{spell("users")} first.'
        )
    table = None
    if users is not None:
        details = report.get('details', {})
        id_column = details.get(_ID_COLUMN)
        expected = KnownIds(fitted.data.all_users.ids, True, id_column, features.kinds)
        table = read_side_table(
            'user',
            users,
            id_col=id_column or details.get('user column'),
            known=expected,
            earlier=features.kinds,
            encoding=options.get('encoding') or fitted.schema.encoding,
        )
    elif log is not None and not features.is_own_table:
        table = from_later_log('user', log, features.kinds)
    if table is None:
        return None
    known = fitted.data.all_users
    ids = spelled_as_known(table.ids, known, 'user', lookalikes, table.report.notes)
    if not ids.is_unique:
        raise InputError(
            f'The user table spells {ids[ids.duplicated()][0]!r} in two ways. Keep one.'
        )
    return replace(table, ids=ids)


def with_user_rows(fitted: Fitted, table: ItemTable | None) -> Fitted:
    """Merges the rows by column. No model keeps anything that they would outdate.
    Rows that change nothing leave the very same features."""
    features = fitted.data.user_features
    if features is None or table is None:
        return fitted
    merged = features.merged(table)
    if merged.columns == features.columns:
        return fitted
    return replace(fitted, data=replace(fitted.data, user_features=merged))
