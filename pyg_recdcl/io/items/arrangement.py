"""From the columns of a table as they were read to its ids and its features."""

from collections.abc import Collection

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.columns.names import listing
from pyg_recdcl.io.formats import FEATURE, Request
from pyg_recdcl.io.items.columns import find_feature, has_id_by_place, title_rank
from pyg_recdcl.io.items.id_column import KnownIds, Rank, choose_id
from pyg_recdcl.io.items.properties import widened

_WIDEST_LONG_TABLE = 5  # An index, the id, a property, its value and a time.


def arranged(
    columns: Columns,
    request: Request,
    wanted: Collection[str],
    rank: Rank,
    known: KnownIds | None,
) -> Columns:
    """Settles the column of ids, spreads out a long table, and keeps the features that
    were asked for. Until now, the role ``item`` was a guess from the header alone."""
    report, header = request.report, request.headers[-1]
    guess = report.details['item column']
    by_name = {guess: columns['item']} | {
        role.removeprefix(FEATURE): column
        for role, column in columns.items()
        if role.startswith(FEATURE)
    }
    is_placed = has_id_by_place(header, request)
    taken = guess
    if not is_placed or (known and not known.accepts(columns['item'])):
        chosen = choose_id(by_name, rank, known, report.notes)
        if chosen is None and not is_placed:
            raise InputError(
                f'No column names the item. {listing(header)} Name the column of ids '
                'item_id, or as the interactions name it.'
            )
        taken = report.details['item column'] = chosen or guess
    item = by_name[taken]
    # Titles that have turned out to be the ids still describe the items.
    is_title = taken != guess and title_rank(taken) is not None
    if not is_title and not (taken == guess and FEATURE + taken in columns):
        del by_name[taken]
    if len(header) <= _WIDEST_LONG_TABLE and (
        wide := widened(item, by_name, wanted, report)
    ):
        item, by_name = wide
        header = list(by_name)
    features = _asked_for(by_name, header, request)
    return {'item': item} | {FEATURE + name: cells for name, cells in features.items()}


def _asked_for(
    columns: dict[str, Column], header: list, request: Request
) -> dict[str, Column]:
    """Titles are shown even where they are no feature."""
    if not request.features:
        return columns
    places = [find_feature(header, wanted, request) for wanted in request.features]
    names = [str(header[at]) for at in places if at is not None]
    names += [name for name in columns if title_rank(name) is not None]
    return {name: columns[name] for name in names if name in columns}
