import math
from unittest import mock

import pytest
import torch
from torch_geometric.metrics import LinkPredNDCG, LinkPredRecall

from pyg_recdcl import RecDCL
from pyg_recdcl.data import PerUserSplit
from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.evaluation import Evaluator, evaluate
from tests.helpers import random_edges

TRAIN, VALID, TEST = PerUserSplit(0.2, 0.4)(
    bipartite_graph(random_edges(40, 90, 1400), 40, 90)
)


def test_a_case_worked_by_hand():
    data = bipartite_graph(torch.tensor([[0], [0]]), 2, 6)
    data[RATES].exclude_index = torch.tensor([[0], [1]])
    data[RATES].edge_label_index = torch.tensor([[0, 0, 0, 0], [3, 3, 4, 5]])
    # The list is 2, 3, 4, 5, and there are three distinct targets.
    scores = Evaluator(data, [2, 9])(lambda u: -torch.arange(6.0).repeat(len(u), 1))
    gains = [1 / math.log2(rank + 1) for rank in (1, 2, 3, 4)]
    assert scores == pytest.approx(
        {
            'recall@2': 1 / 3,
            'recall@9': 1,
            'ndcg@2': gains[1] / sum(gains[:2]),
            'ndcg@9': sum(gains[1:]) / sum(gains[:3]),
        }
    )


def test_it_agrees_with_pyg_and_propagates_once():
    model = RecDCL(40, 90, 8)
    user, item = model.get_embedding(TRAIN)
    scores = user @ item.T
    for known in (TRAIN, VALID):
        scores[*known[RATES].edge_label_index] = -torch.inf
    with mock.patch.object(
        model.encoder, 'forward', wraps=model.encoder.forward
    ) as spy:
        ours = Evaluator(TEST, chunk_size=7)(model)
    assert spy.call_count == 1
    assert model.training
    for k in (10, 20, 50):
        for name, metric in (('recall', LinkPredRecall(k)), ('ndcg', LinkPredNDCG(k))):
            metric.update(scores.topk(k).indices, TEST[RATES].edge_label_index)
            assert ours[f'{name}@{k}'] == pytest.approx(
                float(metric.compute()), abs=1e-6
            )


def test_chunk_sizes_agree_even_on_ties():
    scores = torch.randint(3, (40, 90)).float()
    results = [Evaluator(TEST, chunk_size=n)(scores.__getitem__) for n in (1, 7, 40)]
    assert results[0] == results[1] == results[2]


def test_what_cannot_be_measured_is_refused():
    with pytest.raises(InputError, match='also carry messages'):
        evaluate(RecDCL(40, 90, 8), TRAIN)
    with pytest.raises(InputError, match='The model has 41 users'):
        evaluate(RecDCL(41, 90, 8), TEST)
    with pytest.raises(DivergedError, match='not finite'):
        Evaluator(TEST)(lambda users: torch.full((len(users), 90), torch.nan))
