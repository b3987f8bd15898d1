"""A report in a shop owner's words: whether the model beats the simple lists, and what
the names in a stored report mean."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from pyg_recdcl.evaluation.review import MODEL, Review
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.reports import Check, DataReport, Report, SignalReport
from pyg_recdcl.pipeline.status import LEAST_LISTS, SIMPLE_LISTS, lead_over

LIST_NAMES = {MODEL: 'this model', **SIMPLE_LISTS}
_PERIODS = {'test': 'test', 'valid': 'validation'}
_REPEAT = 'a repeat of an earlier pair'
_RANKERS = {
    'stage one': 'the blend of signals alone',
    'linear': 'a linear ranker',
    'hidden layer': 'a ranker with a hidden layer',
}


class Verdict(NamedTuple):
    """How the model stands to ``rival``, the best simple list, and that in words."""

    outcome: Literal['wins', 'ties', 'loses', 'too few', 'untested']
    rival: str
    text: str


def ranker_in_words(kinds: Mapping[str, str]) -> str:
    """Says what orders the served lists, and what was tested if that is another."""
    names = _RANKERS | {k: f'a simple list ({v})' for k, v in LIST_NAMES.items()}
    served, tested = kinds['served'], kinds['tested']
    text = f'Recommendations are ordered by {names[served]}'
    if served not in _RANKERS:
        text += ', which beat the learned ranker on the latest purchases'
    if tested != served:
        text += f'. The scores are those of {names[tested]}'
    return f'{text}.'


def scope_in_words(fitted: Fitted, review: Review | None) -> list[str]:
    """Says which purchases the scores count, for the report and for ``train``."""
    lines, data = [], fitted.data
    if counts := fitted.report.get('stranger_queries'):
        parts = (f'{count:,} {_PERIODS[part]}' for part, count in counts.items())
        lines.append(
            f'Few customers come back, so {" and ".join(parts)} lists are for new '
            'visitors: each predicts their next item from those before it.'
        )
    elif review is not None and data.clock is Clock.TIME:
        lines.append('Only customers who had bought before the period are scored.')
    if review is None:
        return lines
    use = 'count' if data.repeats and data.clock is not Clock.NONE else 'leave out'
    if share := review.get('repeats'):
        lines.append(
            f'The scores {use} repeats: {share:.0%} of the items that returning '
            f'customers took in the {_PERIODS[review["part"]]} period were ones they '
            'had before.'
        )
    elif share := repeat_share(fitted.report['data'], review):
        lines.append(f'The scores {use} repeats, which are {share:.0%} of the log.')
    return lines


def repeat_share(data: DataReport, review: Review | None) -> float:
    """Of the tested period where that is known, and else of the whole log."""
    if review is not None and 'repeats' in review:
        return review['repeats']
    repeats = data['dropped'].get(_REPEAT, 0)
    return repeats / (repeats + data['interactions'])


def item_group_shares(review: Review) -> dict[str, float]:
    """What each group weighs. Reviews before release 0.4 weighed all pairs alike."""
    groups = review['lists'][MODEL]['by_popularity']
    pairs = sum(group['pairs'] for group in groups.values())
    return {name: g.get('share', g['pairs'] / pairs) for name, g in groups.items()}


def verdict(review: Review | None, has_visitors: bool) -> Verdict:
    """Judged against the best simple list, by the interval of the paired difference."""
    if review is None:
        text = (
            'No list was scored on held-back purchases, so it is unknown whether the '
            'model beats the simple lists.'
        )
        return Verdict('untested', 'pop', text)
    recall = {name: scores['recall'][0] for name, scores in review['lists'].items()}
    rival = _best_baseline(recall)
    lead, margin = review['lists'][rival]['lead']
    targets = "a customer's purchases that it had not seen"
    if has_visitors:
        targets = 'the items that visitors took next'
    figures = (
        f': its top 20 finds {recall[MODEL]:.1%} of {targets}, against '
        f'{recall[rival]:.1%} for {LIST_NAMES.get(rival, rival)}.'
        f'{_caveat(review["part"])}'
    )
    return _judge(review['users'], rival, lead, margin, figures)


def horizon_check(report: Report) -> tuple[str, Check] | None:
    """The part, and the scores of lists that were updated at the horizon."""
    horizon = report.get('horizon')
    if horizon and horizon['test']:
        return 'test', horizon['test']
    if horizon and horizon['valid']:
        return 'valid', horizon['valid']
    return None


def horizon_verdict(part: str, check: Check, span: str | None) -> Verdict:
    recall = check['recall']
    rival = _best_baseline(recall)
    lead, error = lead_over(rival, check)
    figures = (
        f' when it is updated every {span}: in the {_PERIODS[part]} period its top 20 '
        f'finds {recall[MODEL]:.1%} of what a customer takes before the next update, '
        f'against {recall[rival]:.1%} for {LIST_NAMES.get(rival, rival)}.'
        f'{_caveat(part)}'
    )
    return _judge(check['users'], rival, lead, 2 * error, figures)


def _best_baseline(recall: Mapping[str, float]) -> str:
    return max((name for name in recall if name != MODEL), key=recall.__getitem__)


def _judge(lists: int, rival: str, lead: float, margin: float, figures: str) -> Verdict:
    if lists < LEAST_LISTS:
        text = (
            f'The model cannot be judged yet: a verdict takes {LEAST_LISTS} lists, and '
            f'only {lists} could be scored.'
        )
        return Verdict('too few', rival, text)
    if lead > margin:
        return Verdict('wins', rival, f'The model beats the simple lists{figures}')
    if lead < -margin:
        text = 'The model does worse than a simple list'
        return Verdict('loses', rival, text + figures)
    text = 'The model cannot be told apart from a simple list on this data'
    return Verdict('ties', rival, text + figures)


def _caveat(part: str) -> str:
    if part == 'valid':
        return ' These purchases also chose its settings, so the score may be too high.'
    return ''


SIGNAL_NAMES = {
    'ials': 'Customers with a similar taste (iALS)',
    'ease': 'Items bought together (EASE)',
    'graph-filter': 'Broad patterns of taste (graph filter)',
    'projection': 'Items bought together (projected)',
    'propagation': "What the buyers of a customer's items have",
    'regulars': 'Recent sales to customers who come back',
    'buyers': "A taste like that of an item's recent buyers",
    'neighbors': 'Items with the same buyers',
    'transitions': 'What is bought next',
    'successors': 'What directly follows the last item',
    'popularity': 'All-time popularity',
    'trend': 'Recent popularity',
    'repeats': 'Own purchases',
    'segments': "What sells in the customer's segment",
    'text': 'Similar descriptions',
    'low-rank-text': 'Similar descriptions',
    'encoder': 'The neural network (RecDCL)',
}
ITEM_GROUPS = {'cold': 'Unsold', 'rare': 'The rest', 'popular': 'Top fifth'}

_SPLITS = {
    'time': 'By date, in this order',
    'last': "Each customer's last purchases were held back",
    'items': 'Whole items were held back',
    'given': 'As the files gave it',
}
_ROWS = {
    'no user or no item': 'left out, because they name no customer or no item',
    'a return or a negative amount': 'read as returns, and not as purchases',
    'a like that was returned in full, or taken back': (
        'left out, because the customer later returned it all, or took it back'
    ),
    _REPEAT: "merged with the same customer's earlier row for that item",
}
_LEAST_GAIN = 0.00005  # A smaller one would show as 0.00 points.


def gain_in_words(part: SignalReport) -> str:
    """A negative gain is noise, since a signal with the weight 0 would do no harm."""
    if not part['kept']:
        return 'not used'
    if part['gain'] < _LEAST_GAIN:
        return 'no gain measured'
    return f'+{100 * part["gain"]:.2f}'


def split_in_words(data: DataReport) -> str:
    """A split by time counts events, and the others count pairs."""
    split = data['split']
    sizes = {
        'to learn from': split['train'],
        'to choose settings': split['valid'],
        'for the test': split['test'],
    }
    total = sum(sizes.values())
    if split['train'] == total:
        return 'All purchases were learned from'
    shares = (f'{n:,} ({n / total:.0%}) {use}' for use, n in sizes.items() if n)
    text = f'{_SPLITS.get(split["method"], "At random")}: {", ".join(shares)}'
    if total > data['interactions']:
        text += '. These are rows, before repeats are merged and returns taken off'
    return text


def rows_in_words(count: int, reason: str) -> str:
    """What became of the rows that the reader counted under ``reason``."""
    return f'{count:,} {_ROWS.get(reason, f"left out: {reason}")}'
