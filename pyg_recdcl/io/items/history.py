"""Columns whose cells have times, so that a table can be had as of any moment."""

from dataclasses import dataclass

import numpy as np

from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.columns.values import in_seconds, read_times
from pyg_recdcl.io.interactions.times import are_serials, judge_times


@dataclass(kw_only=True)
class DatedColumn(Column):
    """A column with the time of each cell, in the unit of a model's events."""

    times: np.ndarray

    def until(self, moment: float) -> 'DatedColumn':
        """Only the cells that were known at ``moment``."""
        is_kept = (self.times <= moment) & (self.codes >= 0)
        codes = np.full_like(self.codes, -1)
        used, codes[is_kept] = np.unique(self.codes[is_kept], return_inverse=True)
        return DatedColumn(codes, self.values[used], times=self.times)


def times_of(
    column: Column, name: str, date_format: str | None = None, order: str | None = None
) -> np.ndarray:
    """Each row's time, in seconds if it is a date, or NaN."""
    cells = read_times(column.values, date_format, order)
    times = judge_times(cells, are_serials(cells.numbers, name))
    numbers = times.numbers
    seconds = times.unit.to_seconds(numbers) if times.unit else in_seconds(numbers)
    return column.convert(lambda _: seconds)
