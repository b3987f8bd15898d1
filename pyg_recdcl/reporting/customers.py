"""A few customers, with what they have and what they are offered."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.serving import Recommender
from pyg_recdcl.serving.query.reasons.explainer import main_reasons

_NUM_CUSTOMERS, _NUM_ITEMS = 3, 5


class Customer(NamedTuple):
    """One customer's part of the report.

    Attributes:
        user: The id.
        has: The name and the day of each of the latest items.
        more: The number of other items.
        offered: The name and the reasons of each recommended item.
    """

    user: Any
    has: list[tuple[str, str]]
    more: int
    offered: list[tuple[str, str]]


def sample_customers(recommender: Recommender) -> list[Customer]:
    """Drawn by lot, so that they are not the model's best cases."""
    users = recommender.users_
    drawn = np.random.default_rng(0).permutation(len(users))[:_NUM_CUSTOMERS]
    return [_customer(recommender, user) for user in users[drawn].tolist()]


def _customer(recommender: Recommender, user: Any) -> Customer:
    past = recommender._engine.history(user)
    past = past.assign(last_time=past.get('last_time', '')).fillna({'last_time': ''})
    past = past.sort_values('last_time', kind='stable')[::-1]
    has = list(zip(_names(past), (time[:10] for time in past['last_time'])))
    offered = recommender.recommend([user], k=_NUM_ITEMS)
    reasons = [_reasons(recommender, user, row) for row in offered.to_dict('records')]
    return Customer(
        user,
        has[:_NUM_ITEMS],
        len(has[_NUM_ITEMS:]),
        list(zip(_names(offered), reasons)),
    )


def _names(frame: pd.DataFrame) -> list[str]:
    titles = frame.get('title', frame['item'])
    return [str(title or item) for title, item in zip(titles, frame['item'])]


def _reasons(recommender: Recommender, user: Any, row: dict[Any, Any]) -> str:
    marks = [row['reason']] if row.get('promoted') else []
    try:
        reasons = main_reasons(recommender.explain(user, row['item']))
    except (UnsupportedError, InputError):
        reasons = []
    return ' · '.join([*marks, *reasons])
