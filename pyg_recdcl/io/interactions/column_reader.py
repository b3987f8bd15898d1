"""Reads the columns beside the ids, and says what that cost."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pyg_recdcl._messages import as_warning
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.columns.values import CellError, Cells, read_numbers
from pyg_recdcl.io.formats import Request

_MOST_SPOILT = 0.2  # With more, the column holds something else than it promises.


class ColumnReader:
    """A spoilt cell costs its own row's value. A column with many of them is an error
    if it was named, and is left out with a warning if it was found by its name."""

    def __init__(self, columns: dict[str, Column], request: Request) -> None:
        self.columns, self._request = columns, request

    def cells(self, role: str, read: Callable[[pd.Index], Cells]) -> Cells | None:
        if role not in self.columns:
            return None
        try:
            cells = read(self.columns[role].values)
            if cells.error:
                self._count_spoilt(role, cells, cells.error)
        except InputError as error:
            problem = str(error)
            if isinstance(error, CellError):
                problem = f'{self._place(role, error)}: {problem}'
            if self.is_named(role):
                raise InputError(problem) from None
            self.leave_out(role, problem.rstrip('.'), warns=True)
            return None
        return cells

    def numbers(self, role: str) -> np.ndarray | None:
        """Each row's number, or NaN."""
        if (cells := self.cells(role, read_numbers)) is None:
            return None
        numbers = self.by_row(role, cells.numbers)
        may_be_empty = self.is_named(role) or self._request.is_addition
        if not (may_be_empty or role == 'refund' or (numbers > 0).any()):
            self.leave_out(role, 'none of its values is above zero')
            return None
        return numbers

    def by_row(self, role: str, numbers: np.ndarray) -> np.ndarray:
        return self.columns[role].convert(lambda _: numbers)

    def count(self, role: str, marks: np.ndarray) -> int:
        """How many rows hold one of the marked cells."""
        if not marks.any():
            return 0
        return int(np.append(marks, False)[self.columns[role].codes].sum())

    def is_named(self, role: str) -> bool:
        options = self._request.options
        return (
            role in self._request.roles
            or getattr(options, f'{role}_col', None) is not None
        )

    def name(self, role: str) -> str:
        return self._request.report.details.get(f'{role} column', role)

    def leave_out(self, role: str, why: str, warns: bool = False) -> None:
        mend = '' if role == 'label' else f' To use it, give --{role}-col.'
        text = f'The column {self.name(role)!r} was not used: {why}.{mend}'
        self.note(as_warning(text, when=warns))
        self._request.report.details.pop(f'{role} column', None)

    def note(self, text: str) -> None:
        self._request.report.notes.append(text)

    def _count_spoilt(self, role: str, cells: Cells, error: CellError) -> None:
        spoilt = self.count(role, cells.is_spoilt)
        sound = self.count(role, ~np.isnan(cells.numbers))
        if spoilt >= sound or spoilt > max(1, _MOST_SPOILT * (spoilt + sound)):
            raise error
        self.note(
            as_warning(
                f'{spoilt:,} cell(s) could not be read, and count as empty. '
                f'{self._place(role, error)}: {error}'
            )
        )

    def _place(self, role: str, error: CellError) -> str:
        return f'{self.columns[role].place_of(error.text)}, column {self.name(role)!r}'
