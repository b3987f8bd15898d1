"""One module for each form of input. Each returns the columns it was asked for."""

from dataclasses import dataclass

from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport


@dataclass
class Request:
    """What to read, how, and where to say what was found."""

    roles: list[str]
    options: ReadOptions
    report: ReadReport
