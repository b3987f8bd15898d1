"""How a model's first log was read. Every later file is read alike, and must fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from pyg_recdcl.io.formats import DATE_ORDER, TIME_UNIT
from pyg_recdcl.io.interactions.guests import GUESTS

# The options that say what cells mean, each with the role that it asks for. The others,
# such as the sheet or the query, belong to one source.
KEPT_OPTIONS = {
    'user_col': None,
    'item_col': None,
    'time_col': None,
    'time': None,
    'date_format': None,
    'feedback': None,
    'keep_zeros': None,
    'join_on': None,
    'weight_col': 'weight',
    'refund_col': 'refund',
    'order_col': 'order',
    'event_col': 'event',
    'event_weights': 'event',
    'target_event': 'event',
    'rating_col': 'rating',
    'min_rating': 'rating',
}
_ID_OPTIONS = ('user_col', 'item_col')


@dataclass(frozen=True)
class Schema:
    """The form of a log.

    Attributes:
        columns: The name of each role's column, or without a header its position.
        header: The names of all columns, where they are known.
        options: The options that were given to say what the cells mean.
        format: The kind of source, as the report calls it.
        separator: What parted the fields of a text file, in quotes.
        encoding: The encoding of those text files that are not UTF-8.
        date_order: Whether the day or the month comes first, once dates have told.
        time_unit: What the times were, if they were neither dates nor Unix times.
        guests: The user ids that stand for guests, as the option takes them.
    """

    columns: dict[str, str] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    format: str | None = None
    separator: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    guests: str | None = None

    @classmethod
    def of(
        cls,
        details: Mapping[str, str],
        options: Mapping[str, Any],
        header: Sequence[Any] = (),
    ) -> Self:
        """From the ``details`` that the reader reported under some ``options``."""
        columns = {
            key.removesuffix(' column'): name
            for key, name in details.items()
            if key.endswith(' column')
        }
        # A name finds its column in a file of another order, and a position does not.
        kept = {
            name: columns.get(name[:-4], value) if name.endswith('_col') else value
            for name, value in options.items()
            if name in KEPT_OPTIONS
        }
        return cls(
            columns,
            list(map(str, header)),
            kept,
            details.get('format'),
            details.get('separator'),
            options.get('encoding') or details.get('encoding'),
            details.get(DATE_ORDER),
            details.get(TIME_UNIT),
            options.get(GUESTS) or details.get(GUESTS),
        )

    @property
    def has_header(self) -> bool:
        return not self.columns.get('user', '0').isdecimal()

    @property
    def id_options(self) -> dict[str, Any]:
        """The options that chose the user and the item column, if any did."""
        return {k: v for k, v in self.options.items() if k in _ID_OPTIONS}

    def after(self, details: Mapping[str, str]) -> Self:
        """With what the ``details`` of a later file have settled."""
        return replace(
            self,
            guests=details.get(GUESTS, self.guests),
            date_order=self.date_order or details.get(DATE_ORDER),
        )
