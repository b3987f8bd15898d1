"""The page's pictures, as addresses that hold their own data."""

import base64
import io
from collections.abc import Mapping, Sequence

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

_COLOURS = ('#2457c5', '#8a93a3', '#d08a1d', '#3d9970')


def line_chart(
    x: Sequence[float],
    lines: Mapping[str, Sequence[float]],
    x_label: str,
    y_label: str,
    as_percent: bool = True,
) -> str:
    figure = Figure(figsize=(4.4, 3), layout='constrained')
    axes = figure.subplots()
    axes.set_prop_cycle(color=_COLOURS)
    for name, values in lines.items():
        axes.plot(x, values, marker='.', label=name)
    axes.set(xlabel=x_label, ylabel=y_label)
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
