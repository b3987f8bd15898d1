import pytest
import torch
import torch.nn.functional as F

from pyg_recdcl.models.retrieval.blend import Blend, fit_softmax
from tests.models.worlds import planted_examples


@pytest.mark.parametrize('start', [0.0, 1.5])
def test_newtons_method_finds_the_optimum_of_autograd(start):
    x = torch.randn(150, 30, 3) * torch.tensor([1, 3, 0.2])
    examples = planted_examples(x, x @ torch.tensor([1, -0.3, 2]))
    examples.log_count = torch.rand(150, 30)
    examples.log_count[:, -5:], examples.hits[:, -5:] = -torch.inf, 0
    examples.hits[:50, 0] += 3
    examples.num_targets = many = examples.hits.sum(1).clamp(min=1)
    gates = F.pad(torch.randn(150, 1), (1, 0), value=1.0)
    prior, pull = torch.full((3, 2), 0.2), torch.tensor([5.0, 80.0]).expand(3, -1)
    targets = examples.hits / many[:, None] ** 0.75
    targets /= targets.sum(1).mean()
    ridge = pull * x.var(1, correction=0).mean(0)[:, None]
    best = torch.zeros(3, 2, requires_grad=True)
    optimizer = torch.optim.LBFGS([best], max_iter=100, line_search_fn='strong_wolfe')

    def loss():
        optimizer.zero_grad()
        logits = torch.einsum('uif,fg,ug->ui', x, best, gates) + examples.log_count
        value = -(logits.log_softmax(1) * targets)[:, :-5].sum()
        value = value + (ridge * (best - prior) ** 2).sum() / 2
        value.backward()
        return value

    optimizer.step(loss)
    found = fit_softmax(examples, gates, prior, pull, torch.full((3, 2), start))
    torch.testing.assert_close(found, best.detach(), atol=0.01, rtol=0)


def test_the_blend_recovers_weights_that_depend_on_the_user():
    x, context = torch.randn(3000, 30, 3), torch.randn(3000, 4)
    logits = (1 + 0.5 * context[:, 1:2]) * x[..., 0] - 0.5 * x[..., 1]
    examples = planted_examples(x, logits, 7 + 3 * context)
    blend = Blend(dict.fromkeys('abc', 0.3), {})
    blend.fit(examples)
    expected = torch.zeros(3, 5)
    expected[0, 0], expected[0, 2], expected[1, 0] = 1, 0.5, -0.5
    torch.testing.assert_close(blend.weight, expected, atol=0.08, rtol=0)
    gains = blend.gains(examples, {name: [name] for name in 'abc'})
    assert gains['a'] > gains['b'] > 0.01 > abs(gains['c'])


def test_a_term_keeps_its_least_weight():
    x = torch.randn(500, 30, 2)
    blend = Blend({'a': 0.3, 'b': 0.3}, {'a': 0.1, 'b': 0.1})
    blend.fit(planted_examples(x, x[..., 0] - x[..., 1]))
    assert blend.weight[1].tolist() == pytest.approx([0.1, 0, 0, 0, 0], abs=1e-4)
    assert blend.weight[0, 0] > 0.8


@pytest.mark.parametrize(('users', 'is_refitted'), [(250, False), (600, True)])
def test_only_many_lists_are_fitted_again_on_their_top(users, is_refitted):
    x = torch.randn(users, 100, 2)
    x[..., 0] = torch.arange(100) < 70  # This term is the same all over the top.
    examples = planted_examples(x, 9 * x[..., 0] + 0.3 * x[..., 1])
    blend = Blend({'a': 0.0, 'b': 0.0}, {})
    blend.fit(examples, refit_top=True)
    assert (blend.weight[0, 0] < 1) == is_refitted
