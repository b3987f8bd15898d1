"""The page's pictures, as addresses that hold their own data."""

import base64
import io
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
from matplotlib import rc_context
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

_COLOURS = ('#2457c5', '#8a93a3', '#d08a1d', '#3d9970')


def line_chart(
    x: Sequence[float] | Sequence[datetime],
    lines: Mapping[str, Sequence[float]],
    x_label: str,
    y_label: str,
    as_percent: bool = True,
    width: float = 4.4,
) -> str:
    figure = Figure(figsize=(width, 3), layout='constrained')
    axes = figure.subplots()
    axes.set_prop_cycle(color=_COLOURS)
    for name, values in lines.items():
        axes.plot(np.asarray(x), values, marker='.', label=name)
    if len(lines) > 1:  # The first line must show where another lies on it.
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
    with rc_context({'svg.hashsalt': 'fixed'}):  # One model gives one file.
        figure.savefig(picture, format='svg', metadata={'Date': None})
    return f'data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}'
