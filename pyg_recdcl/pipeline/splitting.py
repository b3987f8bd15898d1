"""Parts a source's interactions into training, validation and test."""

import numpy as np

from pyg_recdcl.data import GivenSplit, LeaveOneOutSplit, PerUserSplit, TimeSplit
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.table import TEST


def split_table(table: Interactions, method: str, seed: int) -> InteractionData:
    if method == 'given':
        table = _without_cold_test_pairs(table)
    transform = {
        'random': PerUserSplit(seed=seed),
        'last': LeaveOneOutSplit(),
        'time': TimeSplit(),
        'given': GivenSplit(seed=seed),
        'none': PerUserSplit(0, 0),
    }[method]
    data = InteractionData.from_table(table)
    attributes = data.columns | {'part': data.part}
    return data.with_parts(transform.assign_parts(table.pairs[0], attributes))


def _without_cold_test_pairs(table: Interactions) -> Interactions:
    """An id that only the test has would get a row in the model, and so the test
    pairs would bear on its weights."""
    if table.part is None:
        raise InputError(
            'The data has no split of its own. Give validation or test pairs, or '
            'choose another split.'
        )
    user, item = table.pairs
    earlier = table.part != TEST
    is_warm = np.isin(user, user[earlier]) & np.isin(item, item[earlier])
    if is_warm.all():
        return table
    table.report.notes.append(
        f'{(~is_warm).sum():,} test pairs have a user or an item that only the test '
        'has. They cannot be ranked, and are left out of its scores.'
    )
    return table.select(is_warm)
