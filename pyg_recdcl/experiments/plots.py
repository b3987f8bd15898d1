"""Figures that need no display, and leave pyplot's state alone."""

import io
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from pyg_recdcl._messages import printable
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments.paper import two_point_solutions


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure even if pyplot was never imported."""
        image = io.BytesIO()
        self.savefig(image, format='png')
        return image.getvalue()


def plot_learning_curves(
    histories: pd.DataFrame | Mapping[str, pd.DataFrame],
    metric: str = 'ndcg@20',
    x: str = 'epoch',
) -> Figure:
    r"""Plots a column of one history, or of several by label, against ``'epoch'``,
    ``'step'`` or ``'seconds'``."""
    if isinstance(histories, pd.DataFrame):
        histories = {'': histories}
    figure, (axes,) = _panels(1, width=6.5, height=3.8)
    for label, history in histories.items():
        if not {metric, x} <= set(history):
            raise InputError(f'Choose metric and x from the columns {list(history)}.')
        axes.plot(history[x], history[metric], marker='.', label=_text(label))
    axes.set(xlabel=x, ylabel=f'validation {metric}' if '@' in metric else metric)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    if any(histories):
        axes.legend(frameon=False)
    return figure


def plot_replay(table: pd.DataFrame) -> Figure:
    r"""Plots the result of :func:`replay`. Dots are single periods. A line is the mean
    over the last five, in which each user's list counts alike."""
    figure, (axes,) = _panels(1, width=8, height=4)
    users = table['users']
    for name, recall in table.drop(columns='users').dropna(axis=1, how='all').items():
        # A model that starts late branches off from the one that it would replace.
        hits = recall.fillna(table['updated']) * users
        sums = [column.rolling(5, min_periods=1).sum() for column in (hits, users)]
        (line,) = axes.plot(100 * (sums[0] / sums[1])[recall.notna()], label=name)
        axes.plot(100 * recall, '.', color=line.get_color(), alpha=0.3)
    axes.set(ylabel='recall@20, %', title=f'An update every {table.attrs["every"]}')
    axes.tick_params(axis='x', labelrotation=30)
    axes.grid(alpha=0.3)
    figure.legend(frameon=False, loc='outside right upper')
    return figure


def plot_sensitivity(trials: pd.DataFrame) -> Figure:
    r"""Plots the result of :func:`tune`, a panel for each setting. Dots are trials,
    and the line joins the best trial of each value."""
    metric, names = trials.attrs['metric'], trials.attrs['settings']
    figure, panels = _panels(len(names), width=3.6, height=3, sharey=True)
    for axes, name in zip(panels, names):
        best = trials.groupby(name)[metric].max()
        places = {value: place for place, value in enumerate(best.index)}
        axes.plot(trials[name].map(places), trials[metric], '.', color='0.6')
        axes.plot(range(len(best)), best, marker='o')
        labels = [f'{v:g}' if isinstance(v, float) else _text(v) for v in best.index]
        axes.set_xticks(range(len(best)), labels)
        axes.set_xlabel(name)
        axes.grid(alpha=0.3)
    figure.supylabel(f'validation {metric}', fontsize='medium')
    return figure


def plot_cross_correlation(
    matrices: pd.DataFrame | Mapping[str, pd.DataFrame],
) -> Figure:
    r"""Plots one result of :func:`~pyg_recdcl.evaluation.cross_correlation`, or
    several by label."""
    if isinstance(matrices, pd.DataFrame):
        matrices = {'': matrices}
    figure, panels = _panels(len(matrices), width=3.7, height=3.4, sharey=True)
    for axes, (label, matrix) in zip(panels, matrices.items()):
        image = axes.imshow(matrix, cmap='RdBu_r', vmin=-1, vmax=1)
        axes.set(title=_text(label), xlabel='item feature')
    panels[0].set_ylabel('user feature')
    figure.colorbar(image, ax=panels, label='correlation', shrink=0.8)
    return figure


def plot_two_points(solutions: pd.DataFrame | None = None) -> Figure:
    r"""Plots :func:`two_point_solutions`: each line joins the two points of one run."""
    solutions = two_point_solutions() if solutions is None else solutions
    groups = solutions.groupby('objective', sort=False)
    figure, panels = _panels(len(groups), width=3.2, height=3.4)
    for axes, (name, runs) in zip(panels, groups):
        axes.add_patch(Circle((0, 0), 1, fill=False, color='0.8'))
        xs, ys = runs[['x1', 'x2']].to_numpy().T, runs[['y1', 'y2']].to_numpy().T
        axes.plot(xs, ys, color='C0', marker='o', markersize=5, alpha=0.4, linewidth=1)
        axes.set(title=name, aspect='equal', xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
        axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    return figure


def _panels(
    count: int, width: float, height: float, **shared: Any
) -> tuple[Figure, list]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(width * columns, height * rows), layout='constrained')
    panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def _text(label: Any) -> str:
    return printable(str(label)).replace('$', r'\$')
