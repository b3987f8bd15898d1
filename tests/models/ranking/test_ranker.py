import pytest
import torch

from pyg_recdcl.models.ranking.ranker import Ranker, ranker_inputs
from tests.models.worlds import planted_examples


def fitted(gain, users=1000):
    """Stage one knows the first term, and misses the ``gain`` of the other two."""
    x = torch.randn(users, 20, 3)
    x = x.gather(1, x[..., :1].argsort(1, descending=True).expand_as(x))
    missed = gain(x[..., 1], x[..., 2])
    examples, ranker = planted_examples(x, x[..., 0] + missed), Ranker(3, 4)
    ranker.fit(examples, x[..., 0])
    return ranker, ranker_inputs(x, examples.context, x[..., 0]), missed


@pytest.mark.parametrize('gain', [lambda a, b: 1.5 * a * b, lambda a, b: 0.8 * (a - b)])
def test_it_learns_what_stage_one_misses(gain):
    ranker, inputs, missed = fitted(gain)
    both = torch.stack([ranker(inputs), missed])
    assert (both - both.mean(2, keepdim=True)).flatten(1).corrcoef()[0, 1] > 0.9


@pytest.mark.parametrize('users', [300, 1000])
def test_noise_moves_the_scores_little(users):
    """Stage one's scores have a deviation of 1."""
    ranker, inputs, _ = fitted(lambda a, b: 0 * a, users)
    assert ranker(inputs).std(1).mean() < 0.2


def test_it_adds_nothing_with_few_users():
    ranker, inputs, _ = fitted(lambda a, b: 3 * a, users=99)
    assert ranker.kind == 'stage one' and not ranker(inputs).any()


def test_the_slopes_give_the_exact_difference_and_the_gradient_nearby():
    ranker = Ranker(3, 4)
    for buffer in ranker.buffers():
        buffer.normal_()
    here, there = torch.randn(2, 1, 9)
    difference = ranker.slopes(here[0], there[0]) @ (here - there)[0]
    torch.testing.assert_close(difference, (ranker(here) - ranker(there))[0])
    gradient = torch.autograd.functional.jacobian(ranker, here).flatten()
    torch.testing.assert_close(ranker.slopes(here[0], here[0]), gradient)
