import pytest
import torch
import torch.nn.functional as F

from pyg_recdcl.models.earlier.blend_fit import fit_weights
from pyg_recdcl.models.earlier.blended import BlendedModel
from pyg_recdcl.models.solved.sampled_lists import draw_sample
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.ops.sparse import SparseRows
from tests.helpers import random_edges

EDGES, USERS = random_edges(30, 20, 150), torch.arange(30)
LAST = torch.arange(150.0) % 50 + 20
COUNT = torch.arange(150) % 3 + 1
GRAPH = InteractionGraph(
    EDGES,
    30,
    20,
    columns={'time': LAST - 5 * (COUNT - 1), 'last_time': LAST, 'count': COUNT},
)


def dense(values):
    return torch.zeros(30, 20).index_put_(tuple(EDGES), values.float())


def terms(signals, **settings):
    model = BlendedModel(30, 20, signals, embedding_dim=6, regularization=2, **settings)
    model.prepare(GRAPH)
    return model, {
        name: scorer(USERS) for name, scorer in model.term_scorers(GRAPH).items()
    }


def test_the_trend_and_own_purchases_equal_their_formulas():
    _, scores = terms(
        'trend,popularity,repeats', trend_half_life=7, repeat_half_life=20
    )
    recent = dense(0.5 ** ((69 - LAST) / 7)).sum(0)
    torch.testing.assert_close(scores['trend'][3], (1 + recent / 0.1).log())
    torch.testing.assert_close(scores['popularity'][3], dense(COUNT > 0).sum(0).log1p())
    count = sum((n < COUNT) * 0.5 ** ((69 - LAST + 5 * n) / 20) for n in range(3))
    torch.testing.assert_close(scores['repeats'], dense((1 + count / 0.05).log()))


def test_the_factors_minimise_the_loss_under_recency_weights():
    model, _ = terms('ials', half_life=10)
    for _ in range(40):
        model.prepare(GRAPH)
    weight = 0.1 + 0.5 ** ((69 - LAST) / 10)
    table = model.signals['ials'].ials.encoder.weight.clone().requires_grad_()
    errors = (dense(COUNT > 0) - table[:30] @ table[30:].T).square()
    ((1 + 9 * dense(weight / weight.mean())) * errors).sum().add(
        2 * table.square().sum()
    ).backward()
    assert table.grad.abs().max() < 0.02 < table.abs().mean()
    cosines = F.normalize(table[:30]) @ F.normalize(table[30:]).T
    torch.testing.assert_close(model.term_scorers(GRAPH)['ials'](USERS), cosines)


def test_ease_has_recency_in_its_gram_matrix():
    model, _ = terms('ease', half_life=10)
    weight = 0.1 + 0.5 ** ((69 - LAST) / 10)
    x = dense(weight / weight.mean()).sqrt()
    inverse = (x.T @ x + 25 * x.sum(0).clamp(min=1).sqrt().diag()).inverse()
    exact = torch.eye(20) - inverse / inverse.diag()
    squares = exact * exact.abs()
    found = model.signals['ease'].ease.weight_matrix().to_dense()
    torch.testing.assert_close(found, squares * exact.norm() / squares.norm())


@pytest.mark.parametrize('linear', [True, False])
def test_scores_are_the_weighted_sum_and_explanations_add_up(linear):
    model, scores = terms(
        'ials,trend,repeats' + ',ease' * (not linear), linear=linear, half_life=10
    )
    model.blend_weights = {name: 0.3 * n - 0.4 for n, name in enumerate(scores)}
    expected = sum(model.blend_weights[name] * scores[name] for name in scores)
    scorer = model.scorer(GRAPH)
    torch.testing.assert_close(scorer(USERS), expected)
    totals = [scorer.explain(4, item).total() for item in range(20)]
    assert totals == pytest.approx(expected[4].tolist(), abs=1e-4)


def test_the_fit_recovers_the_weights_that_drew_the_targets():
    signals = dict(zip('abc', torch.randn(3, 3000, 1000)))
    drawn = (1.5 * signals['a'] - 0.5 * signals['b']).softmax(1).multinomial(1)
    users = torch.arange(3000)
    targets = SparseRows.from_pairs(torch.stack([users, drawn[:, 0]]), (3000, 1000))
    nothing = SparseRows.from_pairs(torch.zeros(2, 0).long(), (3000, 1000))
    scorers = {name: scores.__getitem__ for name, scores in signals.items()}
    prior = dict.fromkeys('abc', 0.5)
    sample = draw_sample(scorers, prior, HeldOut(users, targets, nothing))
    free = fit_weights(sample, prior, dict.fromkeys('abc', -9))
    assert list(free.values()) == pytest.approx([1.5, -0.5, 0], abs=0.1)
    assert fit_weights(sample, prior, dict.fromkeys('abc', 0))['b'] == 0
