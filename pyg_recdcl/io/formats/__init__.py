"""One module for each form of input. Each returns the columns it was asked for."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.limits import Expansion
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport

FEATURE = 'feature:'
# The roles of a list of the user's earlier items, and of a list of their times.
HISTORY, HISTORY_TIMES = 'history', 'history times'
SESSION = 'session'  # The role of the ids that stand in for missing users.
# The time column of baskets that have an order and no times.
BASKET_NUMBER = 'basket number'
# A detail of the report, for dates such as 02/05/2024.
DATE_ORDER = 'date order'
# A detail of the report that holds for all of its files, and one of its values.
TIME_UNIT, PLAIN_NUMBERS = 'time unit', 'plain numbers'


class EmptySourceError(InputError):
    """A source without rows. For an update, that is a day without events."""


@dataclass
class Request:
    """What to read, how, and where to say what was found. The ``optional`` roles are
    read only if a column's name plainly means them. An addition to a model's data may
    lack what the first file had to have.

    ``features`` names further columns, which describe items or users. Each is returned
    under its name, after ``FEATURE``. A side table has one role, and gives all its
    columns unless some are named. ``headers`` gathers the column names of each file."""

    roles: list[str]
    options: ReadOptions
    report: ReadReport
    optional: Sequence[str] = ()
    is_addition: bool = False
    keeps_ids: bool = False  # Also those whose rows were all dropped.
    keeps_order: bool = False  # Rows stay single events, also without times.
    date_order: str | None = None  # For dates that leave it open.
    # For an addition: the name of each role's column in training, and a function that
    # gives the model's user or item ids, to match columns against.
    trained_columns: Mapping[str, str] = field(default_factory=dict)
    known_ids: Callable[[str], Container[str]] | None = None
    features: Sequence[str] = ()
    headers: list[list] = field(default_factory=list)
    basket_numbers: Iterator[int] = field(default_factory=lambda: count(1))
    expansion: Expansion = field(default_factory=Expansion)

    @property
    def is_side_table(self) -> bool:
        return len(self.roles) == 1

    @property
    def noun(self) -> str:
        """What a side table describes: ``'item'`` or ``'user'``."""
        return self.roles[0]

    @property
    def id_col(self) -> str | int | None:
        """The column to try first for a side table's ids."""
        return self.options.user_col if self.noun == 'user' else self.options.item_col

    @property
    def header(self) -> list:
        """The column names of the file that was read last, if it is a table."""
        return self.headers[-1] if self.headers else []
