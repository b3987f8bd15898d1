import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyg_recdcl._options import Options, option, spell
from pyg_recdcl.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How to read interactions. What is left unset is found from the input."""

    user_col: str | int | None = option(
        None, 'The user column: a name, or a position from 0. (default: detected)'
    )
    item_col: str | int | None = option(
        None, 'The item column: a name, or a position from 0. (default: detected)'
    )
    time_col: str | int | None = option(
        None, 'The column of dates or timestamps. (default: detected)'
    )
    time: bool | None = option(
        None,
        'Whether to use times, and so to predict the future. (default: yes, if a file '
        'has times and the preset is fast)',
    )
    weight_col: str | int | None = option(
        None,
        'A column of amounts, such as plays or quantity. A pair whose amounts sum '
        'to zero or less is a return.',
    )
    refund_col: str | int | None = option(
        None, "A column that says how much of a row's amount was refunded."
    )
    order_col: str | int | None = option(
        None, "The column of an order's id, by which a later export corrects a row."
    )
    keep_zeros: bool | None = option(
        None, 'Take an amount of 0 as unknown, and its row as a purchase.'
    )
    guests: str | None = option(
        None,
        'The user ids that stand for anyone without an account, such as 0,guest. With '
        'the value none, every id is one user. (default: detected)',
    )
    event_col: str | int | None = option(
        None, 'The column that says what kind of event a row is.'
    )
    event_weights: str | None = option(
        None,
        'The kinds of event to use, each with its amount, such as '
        'view=1,purchase=5. A negative one marks a return or a dislike.',
    )
    target_event: str | None = option(
        None, 'The kind of event to predict, such as purchase. (default: any)'
    )
    rating_col: str | int | None = option(
        None, 'The column of ratings. A rating of zero or less is a dislike.'
    )
    min_rating: float | None = option(
        None,
        'Treat ratings below this as dislikes. A disliked item is not learned from, '
        'and is never recommended to that user.',
    )
    feedback: bool | None = option(
        None,
        'Whether columns named like quantity, rating or clicked are used without a '
        'flag. (default: yes)',
    )
    min_interactions: int = option(
        1,
        'Drop users and items with fewer interactions than this, until all that '
        'remain have enough (a k-core).',
        least=1,
    )
    layout: str | None = option(
        None,
        'The shape of the file. table: a row for each interaction. lists: a line for '
        'each user, as "user item item ...". baskets: a line of items for each '
        'anonymous user. matrix: a row for each user and a column for each item; with '
        '--item-col 0, the reverse.',
        choices=['table', 'lists', 'baskets', 'matrix'],
    )
    list_sep: str | None = option(
        None,
        'The separator between several items in one cell, such as "|" or " ". With '
        'the value none, each cell is one id.',
    )
    header: bool | None = option(None, 'Whether the table starts with column names.')
    sep: str | None = option(None, r'The separator, such as ";" or "\t".')
    encoding: str | None = option(
        None,
        'The encoding of the files that are not UTF-8, such as cp1252. It holds for '
        'item and user tables and for updates too.',
    )
    date_format: str | None = option(None, 'The format of dates, such as %d/%m/%Y.')
    sheet: str | None = option(None, 'The sheet of an xlsx file.')
    table: str | None = option(
        None, 'The table to read, if the source is a database. URL#table says the same.'
    )
    query: str | None = option(
        None, 'A SELECT statement to read, if the source is a database.'
    )
    join: str | None = option(
        None,
        'A second table to join with the log, such as the orders beside their lines. '
        "Give a file, URL#table, or the name of a table in the source's database. In "
        'Python, also a frame.',
    )
    join_on: str | None = option(
        None,
        'The key of the join: order_id, or order_id=id, or shop,order_id. (default: '
        'the column that the tables share)',
    )

    def __post_init__(self) -> None:
        weights: Any = self.event_weights
        if isinstance(weights, Mapping):
            text = ','.join(f'{kind}={weight}' for kind, weight in weights.items())
            object.__setattr__(self, 'event_weights', text)
        join = self.join  # It may be any source, and is checked when it is read.
        object.__setattr__(self, 'join', None)
        super().__post_init__()
        object.__setattr__(self, 'join', join)
        if self.table is not None and self.query is not None:
            raise InputError(f'Choose one of {spell("table")} and {spell("query")}.')
        self.weights_by_event()
        if self.time is False and self.time_col is not None:
            raise InputError(f'Choose one of {spell("time_col")} and --no-time.')

    def weights_by_event(self) -> dict[str, float]:
        """Kinds of event are told apart without regard to case."""
        weights = {}
        for entry in self.event_weights.split(',') if self.event_weights else []:
            kind, _, number = entry.rpartition('=')
            if not kind.strip() or not re.fullmatch(r'\s*[-+]?\d*\.?\d+\s*', number):
                raise InputError(
                    f'{spell("event_weights")} takes kinds and numbers, such as '
                    f'view=1,purchase=5, not {entry!r}.'
                )
            weights[kind.strip().casefold()] = float(number)
        return weights
