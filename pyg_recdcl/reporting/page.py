import html
import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from pyg_recdcl._atomic import atomic_path
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation.review import CURVE_KS, MODEL, Review
from pyg_recdcl.io.files.outputs import refuse_foreign
from pyg_recdcl.pipeline.fit.baselines import review_of
from pyg_recdcl.pipeline.reports import total_seconds
from pyg_recdcl.pipeline.status import DatedCheck, pooled, status_of
from pyg_recdcl.reporting.advice import Adviser, Step, command_notes
from pyg_recdcl.reporting.parts import line_chart, sample_customers
from pyg_recdcl.reporting.verdict import (
    ITEM_GROUPS,
    LIST_NAMES,
    SIGNAL_NAMES,
    gain_in_words,
    horizon_check,
    horizon_verdict,
    item_group_shares,
    ranker_in_words,
    rows_in_words,
    scope_in_words,
    split_in_words,
    verdict,
)
from pyg_recdcl.serving import Recommender

_SIGNATURE = b'<p class="faint">pyg-recdcl '  # The footer of every report.


@dataclass(frozen=True, repr=False)
class Page:
    """A report. A notebook shows it inline.

    Attributes:
        verdict: The opening sentence.
        html: The whole page, which needs no other file.
        warning: That the model has fallen behind a simple list, if it has.
        scope: Sentences on which purchases the scores count.
        advice: The next steps, each with a ``title``, a ``reason`` and a ``command``.
    """

    verdict: str
    html: str
    warning: str | None = None
    scope: tuple[str, ...] = ()
    advice: tuple[Step, ...] = ()

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Writes the page, whole or not at all. A file that is no earlier report is
        replaced only with ``overwrite``."""
        path = Path(path).expanduser()
        if path.suffix.lower() not in ('.html', '.htm'):
            raise InputError(f'A report is a web page. End {path} in .html.')
        if not overwrite:
            refuse_foreign(path, lambda file: _SIGNATURE in file.read_bytes())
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
    simple lists such as the best-sellers. It ends in what to do next, and has ``save``,
    ``html``, ``verdict`` and ``advice``.

    Args:
        recommender: A fitted or loaded model.
        ids: Whether the page may name any user or item. (default: :obj:`True`)

    Examples:
        >>> page = report(Recommender('ease', verbose=False).fit('demo'))
        >>> page.verdict.split(':')[0]
        'The model beats the simple lists'
    """
    fitted, facts = recommender._fitted, recommender.report_
    review, status, horizon = review_of(fitted), status_of(fitted), horizon_check(facts)
    queries = facts.get('stranger_queries', {}).get(review['part'], 0) if review else 0
    judged = verdict(review, has_visitors=queries > 0)
    if horizon:
        judged = horizon_verdict(*horizon, status.horizon)
    scope = scope_in_words(fitted, review)
    folder = next(reversed([*recommender._served.lineage.visits]), None)
    advice = Adviser(fitted, review, status, folder).steps(judged)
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
        'time': lambda text: f'{datetime.fromisoformat(text):%Y-%m-%d %H:%M} UTC',
        'list_name': lambda name: str(LIST_NAMES.get(name, name)).capitalize(),
        'signal_name': lambda name: SIGNAL_NAMES.get(name, name),
        'item_group': ITEM_GROUPS.__getitem__,
        'gain': gain_in_words,
        'split': split_in_words,
        'rows': rows_in_words,
    }
    text = templates.get_template('report.html').render(
        verdict=judged.text,
        scope=scope,
        advice=advice,
        command_notes=command_notes(advice),
        status=status,
        horizon=horizon,
        checked=pooled(status.checks),
        checks_chart=_checks_chart(status.checks),
        review=review,
        shares=item_group_shares(review) if review else {},
        queries=queries,
        ranker=ranker_in_words(facts['ranker']) if 'ranker' in facts else None,
        report=facts,
        parts=sorted(facts.get('parts', {}).items(), key=lambda part: -part[1]['gain']),
        seconds=total_seconds(facts),
        gain=_gain_over_base(recommender.history_, facts['best_epoch']),
        curves=_curves(review, recommender.history_),
        customers=sample_customers(recommender) if ids else [],
        has_rules=bool(recommender.rules_),
        shows_ids=ids,
    )
    return Page(judged.text, text, status.warning, tuple(scope), tuple(advice))


def _checks_chart(checks: list[DatedCheck]) -> str | None:
    """By the date of the data if each check has a later one, or else by number."""
    if len(checks) < 2:
        return None
    lines = {
        LIST_NAMES.get(name, name): [check['recall'][name] for check in checks]
        for name in checks[0]['recall']
        if all(name in check['recall'] for check in checks)
    }
    dates = [datetime.fromisoformat(d) for c in checks if (d := c['data_until'])]
    if len(dates) == len(checks) and dates == sorted(set(dates)):
        return line_chart(dates, lines, 'date of the data', 'found', width=8)
    numbers = [check['update'] for check in checks]
    return line_chart(numbers, lines, 'update', 'found', width=8)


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
        curves['Found, by the length of the list'] = line_chart(
            CURVE_KS, lines, 'items listed', 'found'
        )
    for column, title, label in (
        ('recall@20', 'Found in validation, as training went on', 'found'),
        ('loss', 'Training loss', 'loss (lower is better)'),
    ):
        if column in history and len(rows := history.dropna(subset=[column])) > 1:
            lines, x_label = {MODEL: rows[column]}, 'passes through the data'
            curves[title] = line_chart(
                rows['epoch'], lines, x_label, label, column != 'loss'
            )
    return curves
