"""A report in a shop owner's words: whether the model beats the simple lists, and what
the names in a stored report mean."""

from collections.abc import Mapping

from pyg_recdcl.evaluation.review import MODEL, Review
from pyg_recdcl.pipeline.reports import Check, Report, SignalReport, SplitReport
from pyg_recdcl.pipeline.status import SIMPLE_LISTS, lead_over

LIST_NAMES = {
    MODEL: 'this model',
    **SIMPLE_LISTS,
    'sequential-rules': 'what usually comes next',
}
_PERIODS = {'test': 'test', 'valid': 'validation'}
_RANKERS = {
    'stage one': 'the blend of signals alone',
    'linear': 'a linear ranker',
    'hidden layer': 'a ranker with a hidden layer',
}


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


def strangers_in_words(counts: Mapping[str, int]) -> str:
    parts = (f'{count:,} {_PERIODS[part]}' for part, count in counts.items())
    return (
        f'Few customers come back, so {" and ".join(parts)} lists are for new '
        'visitors: each predicts their next item from those before it.'
    )


def verdict(review: Review | None) -> str:
    """Judged against the best simple list, by the interval of the paired difference."""
    if review is None:
        return (
            'No purchases were held back, so it is unknown whether the model beats the '
            'simple lists. Train it with a split to find out.'
        )
    recall = {name: scores['recall'][0] for name, scores in review['lists'].items()}
    baseline = _best_baseline(recall)
    return (
        f'{_outcome(*review["lists"][baseline]["lead"])}: its top 20 finds '
        f"{recall[MODEL]:.1%} of a customer's purchases that it had not seen, against "
        f'{recall[baseline]:.1%} for {LIST_NAMES.get(baseline, baseline)}.'
        f'{_caveat(review["part"])}'
    )


def horizon_check(report: Report) -> tuple[str, Check] | None:
    """The part, and the scores of lists that were updated at the horizon."""
    horizon = report.get('horizon')
    if horizon and horizon['test']:
        return 'test', horizon['test']
    if horizon and horizon['valid']:
        return 'valid', horizon['valid']
    return None


def horizon_verdict(part: str, check: Check, span: str | None) -> str:
    recall = check['recall']
    baseline = _best_baseline(recall)
    lead, error = lead_over(baseline, check)
    return (
        f'{_outcome(lead, 2 * error)} when it is updated every {span}: in the '
        f'{_PERIODS[part]} period its top 20 finds {recall[MODEL]:.1%} of what a '
        f'customer takes before the next update, against {recall[baseline]:.1%} for '
        f'{LIST_NAMES.get(baseline, baseline)}.{_caveat(part)}'
    )


def _best_baseline(recall: Mapping[str, float]) -> str:
    return max((name for name in recall if name != MODEL), key=recall.__getitem__)


def _outcome(lead: float, margin: float) -> str:
    if lead > margin:
        return 'The model beats the simple lists'
    if lead < -margin:
        return 'The model does worse than a simple list'
    return 'The model cannot be told apart from a simple list on this data'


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
    'a repeat of an earlier pair': (
        "merged with the same customer's earlier row for that item"
    ),
}
_LEAST_GAIN = 0.00005  # A smaller one would show as 0.00 points.


def gain_in_words(part: SignalReport) -> str:
    """A negative gain is noise, since a signal with the weight 0 would do no harm."""
    if not part['kept']:
        return 'not used'
    if part['gain'] < _LEAST_GAIN:
        return 'no gain measured'
    return f'+{100 * part["gain"]:.2f}'


def split_in_words(split: SplitReport) -> str:
    """In shares, since a split by time counts events and the others count pairs."""
    sizes = {
        'to learn from': split['train'],
        'to choose settings': split['valid'],
        'for the test': split['test'],
    }
    total = sum(sizes.values())
    if split['train'] == total:
        return 'All purchases were learned from'
    shares = (f'{100 * n / total:.3g}% {use}' for use, n in sizes.items() if n)
    return f'{_SPLITS.get(split["method"], "At random")}: {", ".join(shares)}'


def rows_in_words(count: int, reason: str) -> str:
    """What became of the rows that the reader counted under ``reason``."""
    return f'{count:,} {_ROWS.get(reason, f"left out: {reason}")}'
