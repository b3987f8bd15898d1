"""The choice of a list, against a greedy search through every item."""

from collections import Counter
from functools import partial

import numpy as np
import pytest
import torch

from pyg_recdcl.serving.query.lists.likeness import best_first
from pyg_recdcl.serving.query.lists.promotion import Promotion
from pyg_recdcl.serving.query.lists.selection import Selection


def in_order(scores, items):
    pairs = sorted(zip(-scores, items))
    return [item for score, item in pairs if score < np.inf]


def greedy(scores, k, quotas, likeness, variety, promoted, places):
    chosen, marks = [], []

    def best(queue):
        counts = [Counter(groups[chosen]) for groups, _ in quotas]
        crowding = likeness[chosen].sum(0)
        costs = [
            (rank * (1 + 10 * variety * crowding[item] ** 2), rank, item)
            for rank, item in enumerate(queue, 1)
            if item not in chosen
            and all(
                groups[item] < 0 or count[groups[item]] < most
                for (groups, most), count in zip(quotas, counts)
            )
        ]
        return min(costs)[2] if costs else None

    ordinary = in_order(scores, range(len(scores)))
    for place in range(k):
        special = best(promoted) if places[place] else None
        if (item := best(ordinary) if special is None else special) is None:
            break
        chosen.append(item)
        marks.append(special is not None)
    missing = k - len(chosen)
    return chosen + [-1] * missing, marks + [False] * missing


@pytest.mark.parametrize('seed', range(40))
def test_a_list_is_the_greedy_choice_alone_or_in_a_batch(seed):
    rng = np.random.default_rng(seed)
    size, k = rng.choice([1, 7, 60, 700]), rng.integers(1, 14)
    scores = rng.integers(rng.choice([3, 10_000]), size=(4, size)).astype(np.float32)
    scores[rng.random(scores.shape) < [[0], [0.3], [0.95], [1]]] = -np.inf
    # Most items are of one group, so that the search must go deep.
    quotas = [
        (rng.integers(-1, 5, size) * (rng.random(size) < rare), rng.integers(1, 4))
        for rare in rng.choice([0.02, 1], rng.integers(4))
    ]
    # These numbers are exact in any precision.
    likeness, variety = rng.integers(5, size=(size, size)) / 4, seed % 2 / 2
    items = np.flatnonzero(rng.random(size) < 0.2)
    promotion = None
    if seed % 4 > 1 and len(items):
        promotion = Promotion(items, rng.choice([0.1, 0.5, 1]), partial(fit, items))

    def neighbors(some):
        return np.tile(np.arange(size), (len(some), 1)), likeness[some]

    places = promotion.places(k) if promotion else [False] * k
    batch = Selection(quotas, variety, neighbors, promotion)(torch.tensor(scores), k)
    for row, *found in zip(torch.tensor(scores), *batch):
        promoted = in_order(fit(items, row[None])[0].numpy(), items)
        expected = greedy(row.numpy(), k, quotas, likeness, variety, promoted, places)
        alone = Selection(quotas[::-1], variety, neighbors, promotion)(row[None], k)
        assert tuple(part.tolist() for part in found) == expected
        assert tuple(part[0].tolist() for part in alone) == expected


def fit(items, scores):
    some = scores[:, items]
    return torch.where(some.isinf(), some, some % 7)


def test_an_item_that_one_quota_rejects_takes_no_room_in_another():
    brands, colours = np.array([0, 0, 1]), np.array([0, 1, 1])
    selection = Selection([(colours, 1), (brands, 1)])
    assert selection(torch.tensor([[3.0, 2, 1]]), 3)[0].tolist() == [[0, 2, -1]]


@pytest.mark.parametrize('depth', [1, 5, 299, 300, 400])
def test_equal_scores_keep_their_order_at_any_depth(depth):
    scores = torch.randint(40, (6, 300), generator=torch.Generator().manual_seed(0))
    expected = scores.argsort(dim=1, descending=True, stable=True)[:, :depth]
    assert best_first(scores.float(), depth).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ('share', 'ranks'), [(0.1, [5, 15]), (0.25, [2, 6, 10, 14]), (1, range(1, 17))]
)
def test_promoted_places_are_evenly_spaced(share, ranks):
    places = Promotion(np.arange(1), share, None).places(16)
    assert (places.nonzero()[0] + 1).tolist() == list(ranks)
