"""What orders a log: times, or visits. A visit is a user's events of one time."""

from enum import Enum

import numpy as np
import pandas as pd
import torch
from torch import Tensor


class Clock(Enum):
    """What orders the events of a log, and so what its parts are.

    Attributes:
        NONE: Nothing does. The parts are sets of pairs.
        TIME: One time for all users. The parts are periods, one after the other.
        VISITS: Each user's own visits, so each user has periods of their own. A graph's
            times are counted back from the user's last visit: 0, -1, -2 and so on.
        ORDER: Like ``VISITS``, but the stored times only number each user's visits.
    """

    NONE = 'none'
    TIME = 'time'
    VISITS = 'visits'
    ORDER = 'order'

    @property
    def is_per_user(self) -> bool:
        return self in (Clock.VISITS, Clock.ORDER)

    @property
    def has_times(self) -> bool:
        """Whether the stored times of different users can be compared."""
        return self in (Clock.TIME, Clock.VISITS)


def row_numbers(user: Tensor) -> Tensor:
    """Each row's place among its user's, from 1. It stands in for a missing time."""
    index = user.numpy()
    place = pd.Series(index).groupby(index, sort=False).cumcount().to_numpy()
    return torch.tensor(place + 1, dtype=torch.float64)


def count_visits(user: Tensor, time: Tensor, counted: Tensor) -> tuple[Tensor, Tensor]:
    """For each event, the number of its user's visits up to its time, and the number
    of all of them. Only the ``counted`` events make a visit."""
    moments, moment = np.unique(time.numpy(), return_inverse=True)
    first = user.numpy() * len(moments)  # Each user has a range of keys.
    key = first + moment
    visits = np.unique(key[counted.numpy()])
    before = visits.searchsorted(first)
    so_far = visits.searchsorted(key, side='right') - before
    total = visits.searchsorted(first + len(moments)) - before
    return torch.from_numpy(so_far), torch.from_numpy(total)
