import html
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.evaluation.review import CURVE_KS, MODEL, Review
from pyg_recdcl.io.files.atomic import atomic_path
from pyg_recdcl.pipeline.fit.baselines import review_of
from pyg_recdcl.pipeline.reports import metric_of_gains, total_seconds
from pyg_recdcl.reporting.curves import line_chart
from pyg_recdcl.reporting.verdict import LIST_NAMES, ranker_in_words, verdict
from pyg_recdcl.serving import Recommender

_NUM_CUSTOMERS, _NUM_ITEMS = 3, 5


@dataclass(frozen=True, repr=False)
class Page:
    """A report. A notebook shows it inline.

    Attributes:
        verdict: The opening sentence.
        html: The whole page, which needs no other file.
    """

    verdict: str
    html: str

    def save(self, path: str | os.PathLike) -> None:
        """Writes the page, whole or not at all."""
        path = Path(path).expanduser()
        if path.suffix.lower() not in ('.html', '.htm'):
            raise InputError(f'A report is a web page. End {path} in .html.')
        with atomic_path(path) as partial:
            partial.write_text(self.html, encoding='utf-8', errors='backslashreplace')

    def __repr__(self) -> str:
        return self.verdict

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and the notebook's apart.
        return (
            f'<iframe sandbox title="Report" srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 42rem; border: 0"></iframe>'
        )


def report(recommender: Recommender, *, ids: bool = True) -> Page:
    r"""Returns a page on how the data was read and how good the model is, beside
    simple lists such as the best-sellers. It has ``save``, ``html`` and ``verdict``.

    Args:
        recommender: A fitted or loaded model.
        ids: Whether the page may name any user or item. (default: :obj:`True`)

    Examples:
        >>> page = report(Recommender('ease', verbose=False).fit('demo'))
        >>> page.verdict.split(':')[0]
        'The model beats the simple lists'
    """
    facts, review = recommender.report_, review_of(recommender._fitted)
    templates = Environment(
        loader=PackageLoader(__package__, '.'),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        'percent': '{:.1%}'.format,
        'count': '{:,.0f}'.format,
        'list_name': lambda name: str(LIST_NAMES.get(name, name)).capitalize(),
    }
    text = templates.get_template('report.html').render(
        verdict=verdict(review),
        review=review,
        ranker=ranker_in_words(facts['ranker']) if 'ranker' in facts else None,
        report=facts,
        metric=metric_of_gains(facts),
        seconds=total_seconds(facts),
        gain=_gain_over_base(recommender.history_, facts['best_epoch']),
        curves=_curves(review, recommender.history_),
        customers=_customers(recommender) if ids else [],
        shows_ids=ids,
    )
    return Page(verdict(review), text)


def _gain_over_base(history: pd.DataFrame, best_epoch: float) -> float | None:
    if 'recall@20' not in history or 0 not in history['epoch'].tolist():
        return None
    recall = dict(zip(history['epoch'], history['recall@20']))
    return recall.get(best_epoch, recall[0]) - recall[0]


def _curves(review: Review | None, history: pd.DataFrame) -> dict[str, str]:
    curves = {}
    if review is not None:
        lines = {
            LIST_NAMES.get(n, n): r['recall_by_k'] for n, r in review['lists'].items()
        }
        curves['Recall by the length of the list'] = line_chart(
            CURVE_KS, lines, 'items listed', 'recall'
        )
    for column, title in (
        ('recall@20', 'Validation recall during training'),
        ('loss', 'Training loss'),
    ):
        if column in history and len(rows := history.dropna(subset=[column])) > 1:
            lines = {MODEL: rows[column]}
            curves[title] = line_chart(
                rows['epoch'], lines, 'epoch', column, column != 'loss'
            )
    return curves


def _customers(recommender: Recommender) -> list[dict[str, Any]]:
    """Drawn by lot, so that they are not the model's best cases."""
    users, customers = recommender.users_, []
    drawn = np.random.default_rng(0).permutation(len(users))[:_NUM_CUSTOMERS]
    for user in users[drawn].tolist():
        has = _names(recommender.known_items([user]))
        offered = recommender.recommend([user], k=_NUM_ITEMS)
        reasons = [_reason(recommender, user, item) for item in offered['item']]
        customers.append(
            {
                'user': user,
                'has': has[-_NUM_ITEMS:],
                'more': len(has[:-_NUM_ITEMS]),
                'offered': list(zip(_names(offered), reasons)),
            }
        )
    return customers


def _names(frame: pd.DataFrame) -> list[str]:
    titles = frame.get('title', frame['item'])
    return [str(title or item) for title, item in zip(titles, frame['item'])]


def _reason(recommender: Recommender, user: Any, item: Any) -> str:
    try:
        parts = recommender.explain(user, item)
    except (UnsupportedError, InputError):
        return ''
    return parts['reason'][0] if parts['contribution'][0] > 0 else ''
