"""Finds times that lie far beyond the rest of a log, as a mistyped year does."""

import time as clock

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.io.columns.values import EARLIEST_SECONDS
from pyg_recdcl.io.terminal import WARNING

_DAY = 86400
_SHORTEST_GAP, _LONGEST_GAP = 31 * _DAY, 180 * _DAY
_LEAST_MOMENTS = 20  # Fewer do not show the pace of a log.
_USUAL_GAPS = 10
_FEW_VISITS, _FEW_ROWS = 2, 1e-4  # The share is less than a day in ten years.


def is_stray(user: Tensor, time: Tensor) -> Tensor:
    """Marks the events after a long gap at the end of a log, if they are too few to
    show that business went on, or if their dates have not come yet."""
    end, today = np.inf, clock.time()
    for before, after in reversed(_long_gaps(np.unique(time.numpy()))):
        rows = (time >= after) & (time < end)
        visits = torch.stack([user[rows].double(), time[rows]]).unique(dim=1).size(1)
        share = int(rows.sum()) / len(time)
        is_few = visits <= _FEW_VISITS or share <= _FEW_ROWS
        is_to_come = before >= EARLIEST_SECONDS and after > today + _DAY and share < 0.5
        if not (is_few or is_to_come):
            break
        end = after
    return time >= end


def stray_note(count: int) -> str:
    return (
        f'{WARNING}Left out {count:,} event(s) with a time far beyond the rest. If '
        'the time is wrong, correct it. If it is right, give these events again '
        'together with later ones.'
    )


def _long_gaps(moments: np.ndarray) -> list[tuple[float, float]]:
    """A gap is long if it exceeds the whole log before it. Between dates, half a year
    is always enough, and a month never is."""
    if len(moments) <= _LEAST_MOMENTS:
        return []
    gaps, limit = np.diff(moments), moments[:-1] - moments[0]
    if np.median(moments) >= EARLIEST_SECONDS:
        limit = limit.clip(_SHORTEST_GAP, _LONGEST_GAP)
    is_long = gaps > np.maximum(limit, _USUAL_GAPS * np.median(gaps))
    is_long[: _LEAST_MOMENTS - 1] = False
    return list(zip(moments[:-1][is_long].tolist(), moments[1:][is_long].tolist()))


def with_times_until(columns: dict[str, Tensor], end: float) -> dict[str, Tensor]:
    """The columns of events, with later times moved back to ``end``."""
    return {
        name: values.clamp(max=end) if name in ('time', 'last_time') else values
        for name, values in columns.items()
    }
