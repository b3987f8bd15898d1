"""Every threshold at which the size of the data changes a model or its search.

The docs' table of thresholds is generated from the constants and their docstrings.
"""

import math
from typing import Any

FACTOR_WORK = 700_000_000
"""Pairs times width that iALS may take. It sets the width, from 128 to 512."""
MAX_DATED_WIDTH = 128
"""The largest default width on data with times."""
DATED_ENCODER_WIDTH = 64
"""The encoder's width on data with times and without item features. A smaller model
gives the encoder its own width."""
MAX_ENCODER_PAIRS = 150_000
"""The pairs that the encoder draws in an epoch."""
EASE_WORK = 50_000_000_000
"""Items times pairs that sparse EASE may take. Past it, only the most popular items
get weights, but at least 1,024."""
MAX_PROJECTION_ITEMS = 16_384
"""The most popular items, which alone get item-item weights in `projection`."""
DATED_PROJECTION_WORK = 20_000_000_000
"""Past this product of those items and the pairs, data with times gets no `projection`,
which would take longer than the rest of the fit. `--signals` can still name it."""
MAX_NEIGHBOR_ITEMS = 120
"""A user's heaviest items, which alone count in `neighbors`."""
MAX_TRANSITION_EVENTS = 250
"""A user's latest events, which alone count in `transitions`."""
MAX_HISTORY_ITEMS = 100
"""With times, a user's heaviest items, which alone count in the long history."""
MAX_BLEND_USERS = 8_000
"""The held-out users that are sampled for a model without a ranker."""
MAX_RANKER_USERS = 10_000
"""The held-out users that are sampled for a model with a ranker."""
MAX_SOFTMAX_USERS = 4_000
"""Those of the sampled users that the blend's fit on whole lists reads."""
MIN_RANKER_USERS = 100
"""With fewer users who have a target among their candidates, no ranker is fitted."""
MIN_TOP_USERS = 300
"""With fewer users who have a target among their top 60 items, the blend is not fitted
again on those items."""
VALIDATION_SCORES = 300_000_000
"""Users times items in one validation of a trial or an epoch. Past it, users are
sampled, but at least 4,000."""
SEARCH_WORK = 50_000_000
"""Trials times the graph's size, which is its pairs plus ten times its nodes. A search
may always run 8 trials."""
TRIAL_WORK = 80_000_000
"""Width times that size in a trial of `ials`. Past it, trials are narrower than the
model."""
MAX_FINE_SEARCH_PAIRS = 3_000_000
"""With more pairs, the search of our two models doubles its steps."""


def power_of_two(wanted: float, least: int, most: int) -> int:
    return min(most, max(least, 2 ** round(math.log2(max(wanted, 1)))))


def width_for(num_users: int, num_items: int, num_pairs: int) -> dict[str, Any]:
    """More factors than the matrix has rank would add nothing, and a large log has
    time for fewer."""
    affordable = power_of_two(FACTOR_WORK / max(1, num_pairs), 128, 512)
    return {'embedding_dim': power_of_two(min(num_users, num_items), 16, affordable)}


def batch_size_for(num_items: int, num_pairs: int) -> int:
    """A step of the encoder updates every item and feature, so a large catalogue takes
    fewer and larger steps."""
    wanted = max(min(num_pairs, MAX_ENCODER_PAIRS) / 70, num_items / 16)
    return power_of_two(wanted, 128, 8192)


def items_for_ease(num_pairs: int) -> int:
    return max(1024, EASE_WORK // max(1, num_pairs))


def affords_dated_projection(num_items: int, num_pairs: int) -> bool:
    return min(num_items, MAX_PROJECTION_ITEMS) * num_pairs <= DATED_PROJECTION_WORK


def users_to_validate(num_users: int, num_items: int) -> int | None:
    """Returns :obj:`None` if there is time for all."""
    most = max(4000, VALIDATION_SCORES // num_items)
    return most if most < num_users else None


def trials_for(graph_size: int) -> int:
    return max(8, SEARCH_WORK // graph_size)


def trial_width(width: int, graph_size: int) -> int:
    """iALS's best settings hardly depend on the width, and its time does."""
    least = min(128, max(32, width // 2))
    return min(width, power_of_two(TRIAL_WORK / graph_size, least, width))
