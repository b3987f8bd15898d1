import math
from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl.models.retrieval.examples import (
    NUM_BEST,
    Examples,
    concat_examples,
    draw_examples,
    priority_sample,
)
from pyg_recdcl.models.retrieval.term_set import TermSet
from pyg_recdcl.models.signals.terms import ItemTerm
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.calibrated import HeldOut
from pyg_recdcl.ops.sparse import SparseRows


def draw(targets, excluded, num_items=1000, max_users=100):
    """The only feature is an item's number, and lower numbers score higher."""

    def rows(lists):
        pairs = [(user, item) for user, items in enumerate(lists) for item in items]
        pairs = torch.tensor(pairs, dtype=torch.long).view(-1, 2).T
        return SparseRows.from_pairs(pairs, (len(lists), num_items))

    graph = InteractionGraph(torch.tensor([[0], [0]]), len(targets), num_items)
    terms = {'number': ItemTerm(torch.arange(num_items).float(), '')}
    held_out = HeldOut(torch.arange(len(targets)), rows(targets), rows(excluded))
    return draw_examples(
        TermSet(graph, terms, None),
        lambda known: -torch.ones(len(known.history), 1),
        held_out,
        max_users,
    )


def test_a_row_holds_the_best_items_the_missed_targets_and_a_sample():
    targets, excluded = [5, 7, 600, 700, 900], [0, 7, *range(800, 1000)]
    examples = draw([[], targets], [[], excluded])
    assert len(examples) == 1
    items, counts, hits = (
        examples.features[0, :, 0],
        examples.log_count[0],
        examples.hits[0],
    )
    assert items[:NUM_BEST].tolist() == [
        n for n in range(NUM_BEST + 2) if n not in excluded
    ]
    assert dict(zip(items[hits > 0].tolist(), hits[hits > 0].tolist())) == {
        5: 1,
        600: 1,
        700: 1,
    }
    assert not counts[:NUM_BEST].any() and not counts[hits > 0].any()
    is_sampled = counts > 0
    assert counts[is_sampled].exp().unique().tolist() == pytest.approx([1000 / 80])
    assert items[is_sampled].min() >= NUM_BEST + 2 and items[is_sampled].max() < 800


def test_the_counts_stand_for_all_targets_and_the_whole_catalogue():
    examples = draw([range(200, 500)] * 300, [range(900, 1000)] * 300, max_users=200)
    assert len(examples) == 200
    assert_close(examples.hits.sum(1), torch.full((200,), 300.0))
    assert examples.log_count.exp().sum(1).mean() == pytest.approx(900, rel=0.02)
    missed = examples.features[0, NUM_BEST:, 0][examples.hits[0, NUM_BEST:] > 0]
    assert set(missed.diff().tolist()) == {10, 11}


def test_a_small_catalogue_is_counted_once_and_joins_a_larger_one():
    small, large = draw([[3]], [[0, 1]], num_items=10), draw([[3]], [[]])
    both = concat_examples([small, large])
    assert both.log_count[0].exp().sum() == 8 and both.hits[0].sum() == 1
    assert_close(vars(both.select(slice(1, 2))), vars(large))


def test_users_with_nothing_to_rank_give_no_examples():
    assert draw([[], []], [[1], []]) is None
    assert draw([[3]], [range(10)], num_items=10) is None
    assert len(draw([[3], [3]], [range(10), []], num_items=10)) == 1


def test_quality_is_the_geometric_mean_of_recall_and_ndcg():
    hits, scores = torch.zeros(1, 30), -torch.arange(30.0).unsqueeze(0)
    hits[0, [1, 20]] = 1
    examples = Examples(
        scores[..., None], hits, 0 * hits, hits, torch.tensor([2.0]), torch.tensor([0])
    )
    second = 1 / math.log2(3)
    assert examples.quality(scores) == pytest.approx((second / (1 + second) / 2) ** 0.5)
    without_first = replace(examples, log_count=(scores < 0).float().log())
    ndcg = (1 + 1 / math.log2(21)) / (1 + second)
    assert without_first.quality(scores) == pytest.approx(ndcg**0.5)


def test_a_priority_sample_keeps_the_sums_of_a_row_in_the_mean():
    logits = torch.linspace(3, -3, 200).expand(4000, -1)
    hits = torch.zeros_like(logits)
    hits[:, 100:160] = 1  # These are more than a sample can hold.
    places, counts = priority_sample(logits, hits, 32)
    assert places.shape == (4000, 32)
    for values in (logits.exp(), hits):
        estimate = (values.gather(1, places) * counts).sum(1).mean()
        assert_close(estimate, values[0].sum(), rtol=0.02, atol=0)


def test_a_priority_sample_always_has_a_single_target_and_counts_it_once():
    logits, hits = torch.linspace(3, -3, 200).expand(50, -1), torch.eye(200)[150:]
    places, counts = priority_sample(logits, hits, 32)
    assert (hits.gather(1, places) * counts).sum(1).tolist() == [1] * 50
