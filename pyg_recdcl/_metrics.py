"""The names of the metrics. The help page shows them, so this imports no torch."""

import re

from pyg_recdcl.errors import InputError

METRICS = ('recall', 'ndcg', 'both', 'precision', 'hit_rate', 'mrr', 'map', 'coverage')


def parse_metric(metric: str) -> tuple[str, int]:
    """The name and the list length of a metric such as ``'recall@5'``."""
    match = re.fullmatch(r'(\w+)@([1-9][0-9]{0,6})', str(metric))
    if not match or match[1] not in METRICS:
        raise InputError(
            f'Unknown metric {metric!r}. Give a score that rises as lists improve and '
            f'a list length, as in recall@5. The scores are: {", ".join(METRICS)}.'
        )
    return match[1], int(match[2])
