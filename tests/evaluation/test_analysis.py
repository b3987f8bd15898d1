import math

import numpy as np
import pytest
import torch

from pyg_recdcl import evaluation
from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.analysis import recall_by_item_group
from pyg_recdcl.experiments import plot_cross_correlation
from pyg_recdcl.nn.models import Pop


@pytest.fixture
def case():
    """User 0's list is 1, 2, 3 and its target 2. User 1's is 3, and so its target."""
    data = bipartite_graph(torch.tensor([[0, 1, 1, 1, 2, 2], [0, 0, 1, 2, 0, 1]]), 3, 4)
    data[RATES].edge_label_index = torch.tensor([[0, 0, 1], [2, 3, 3]])
    model = Pop(3, 4)
    model.solve(model.graph(data))
    return model, data


def test_ranking_metrics_by_hand_with_short_lists(case):
    table = evaluation.ranking_metrics(*case, ks=[2, 9])
    assert table.loc[2].to_dict() == pytest.approx(
        {
            'precision': 0.5,
            'hit_rate': 1,
            'mrr': 0.75,
            'map': (0.25 + 1) / 2,
            'coverage': 0.75,
            'average_popularity': 1,
        }
    )
    assert table.loc[9, 'precision'] == pytest.approx(3 / 18)


def test_accuracy_by_group(case):
    users = evaluation.accuracy_by_activity(*case, k=2, groups=2)
    assert users[['from_degree', 'recall@2']].to_numpy().tolist() == [[1, 0.5], [3, 1]]
    items = evaluation.accuracy_by_popularity(*case, k=2, groups=2)
    assert items.to_numpy().tolist() == [[0, 0, 2, 0.5], [1, 1, 1, 1]]


def test_entropy_by_both_methods():
    emb = torch.tensor([[4.0, -4, 0, 0], [0, 2, 2, 0]])
    table = evaluation.embedding_entropy(emb)
    assert table.loc[2].tolist() == pytest.approx([math.log(2), math.log(2) / 2])
    assert table.loc[4].tolist() == pytest.approx([math.log(2)] * 2)


def test_alignment_uniformity_and_correlation():
    pairs, square = torch.arange(2).repeat(2, 1), torch.eye(2)
    row = evaluation.alignment_and_uniformity(3 * square, square[[0, 0]], pairs).iloc[0]
    assert row.tolist() == pytest.approx([1, -4, 0], abs=1e-5)

    user, item = torch.randn(2, 50, 3)
    matrix = evaluation.cross_correlation(user, item, torch.arange(50).repeat(2, 1))
    expected = torch.cat([user, item], 1).T.corrcoef()[:3, 3:]
    np.testing.assert_allclose(matrix, expected, atol=1e-5)
    np.testing.assert_allclose(
        plot_cross_correlation(matrix).axes[0].images[0].get_array(), matrix
    )


def test_recall_by_item_group_counts_only_a_samples_own_pairs(split):
    sample = Evaluator(split[2]).sample(10)
    groups = recall_by_item_group(sample, torch.arange(40).expand(10, -1), k=40)
    assert sum(group['pairs'] for group in groups.values()) == sample.num_targets.sum()
    assert {group['recall@40'] for group in groups.values()} == {1}
