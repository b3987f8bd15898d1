from dataclasses import dataclass

from pyg_recdcl._options import Options, option


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How to read interactions. What is left unset is found from the input."""

    user_col: str | int | None = option(
        None, 'The user column: a name, or a position from 0.'
    )
    item_col: str | int | None = option(
        None, 'The item column: a name, or a position from 0.'
    )
    rating_col: str | int | None = option(None, 'The column that --min-rating reads.')
    time_col: str | int | None = option(None, 'The column that a split by time reads.')
    min_rating: float | None = option(None, 'Drop rows that are rated lower.')
    min_interactions: int = option(
        1, 'Drop users and items with fewer, until none is left (k-core).', least=1
    )
    layout: str | None = option(
        None,
        'table: a row for each interaction. lists: a line for each user, as '
        '"user item item ...".',
        choices=['table', 'lists'],
    )
    header: bool | None = option(None, 'Whether the table starts with column names.')
    sep: str | None = option(None, r'The separator, such as ";" or "\t".')
    encoding: str | None = option(None, 'The text encoding, such as cp1252.')
    date_format: str | None = option(None, 'The format of dates, such as %d/%m/%Y.')
    sheet: str | None = option(None, 'The sheet of an xlsx file.')
