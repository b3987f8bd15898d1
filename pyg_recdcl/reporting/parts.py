"""The page's charts, and a few customers with what they have and are offered."""

import base64
import io
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.serving import Recommender
from pyg_recdcl.serving.query.explainer import main_reasons

_COLOURS = ('#2457c5', '#8a93a3', '#d08a1d', '#3d9970')


def line_chart(
    x: Sequence[float] | Sequence[datetime],
    lines: Mapping[str, Sequence[float]],
    x_label: str,
    y_label: str,
    as_percent: bool = True,
    width: float = 4.4,
) -> str:
    """Returns the chart as a ``data:`` URL, so that the page needs no other file."""
    figure = Figure(figsize=(width, 3), layout='constrained')
    axes = figure.subplots()
    axes.set_prop_cycle(color=_COLOURS)
    for name, values in lines.items():
        axes.plot(np.asarray(x), values, marker='.', label=name)
    if len(lines) > 1:  # Keep the first line visible under another.
        axes.lines[0].set_linewidth(3.5)
    axes.set(xlabel=x_label, ylabel=y_label)
    if all(isinstance(value, datetime) for value in x):
        dates = AutoDateLocator(minticks=3, maxticks=9)
        axes.xaxis.set(major_locator=dates, major_formatter=ConciseDateFormatter(dates))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[['top', 'right']].set_visible(False)
    if as_percent:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if len(lines) > 1:
        axes.legend(frameon=False, fontsize='small')
    picture = io.BytesIO()
    with rc_context({'svg.hashsalt': 'fixed'}):  # This makes the file reproducible.
        figure.savefig(picture, format='svg', metadata={'Date': None})
    return f'data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}'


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
    """They are drawn at random, so that they are not the model's best cases."""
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
