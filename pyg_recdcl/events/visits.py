"""A visit is a user's events of one time. These functions count each user's visits."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor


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
