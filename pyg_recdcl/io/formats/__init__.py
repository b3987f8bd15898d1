"""One module for each form of input. Each returns the columns it was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport


@dataclass
class Request:
    """What to read, how, and where to say what was found. The ``optional`` roles are
    read only if a column's name plainly means them. An addition to a model's data may
    lack what the first file had to have."""

    roles: list[str]
    options: ReadOptions
    report: ReadReport
    optional: Sequence[str] = ()
    is_addition: bool = False
