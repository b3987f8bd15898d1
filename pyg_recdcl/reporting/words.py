"""A shop owner's words for the names that a stored report holds."""

from pyg_recdcl.pipeline.reports import SignalReport, SplitReport

SIGNAL_NAMES = {
    'ials': 'Customers with a similar taste (iALS)',
    'ease': 'Items bought together (EASE)',
    'graph-filter': 'Broad patterns of taste (graph filter)',
    'projection': 'Items bought together (projected)',
    'propagation': "What the buyers of a customer's items have",
    'neighbors': 'Items with the same buyers',
    'transitions': 'What is bought next',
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
    """A loss is noise: with its weight at 0, a part would do no harm."""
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
