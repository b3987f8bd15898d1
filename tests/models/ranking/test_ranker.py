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


@pytest.mark.parametrize(
    ('kind', 'gain', 'users'),
    [
        ('hidden layer', lambda a, b: 1.5 * a * b, 1000),
        # A hidden layer fits this gain too. With fewer users to judge the two, the
        # noise in their losses exceeds the margin that the simpler one is given.
        ('linear', lambda a, b: 0.4 * (a - b), 8000),
    ],
)
def test_it_learns_what_stage_one_misses(kind, gain, users):
    ranker, inputs, missed = fitted(gain, users)
    assert ranker.kind == kind
    both = torch.stack([ranker(inputs), missed])
    assert (both - both.mean(2, keepdim=True)).flatten(1).corrcoef()[0, 1] > 0.9


@pytest.mark.parametrize(
    'case',
    [
        {'gain': lambda a, b: 0 * a},
        {'gain': lambda a, b: 3 * a, 'users': 99},
    ],
    ids=['noise', 'few users'],
)
def test_it_adds_nothing_without_evidence(case):
    ranker, inputs, _ = fitted(**case)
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
