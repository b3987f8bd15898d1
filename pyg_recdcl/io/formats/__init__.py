"""One module for each form of input. Each returns the columns it was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport

FEATURE = 'feature:'


@dataclass
class Request:
    """What to read, how, and where to say what was found. The ``optional`` roles are
    read only if a column's name plainly means them. An addition to a model's data may
    lack what the first file had to have.

    ``features`` names further columns, which describe items; an empty list asks for
    all. Each is returned under its name, after ``FEATURE``."""

    roles: list[str]
    options: ReadOptions
    report: ReadReport
    optional: Sequence[str] = ()
    is_addition: bool = False
    only_pairs: bool = False  # Drops dislikes without a trace, as format 1 did.
    features: Sequence[str] | None = None

    @property
    def is_item_table(self) -> bool:
        return 'user' not in self.roles
