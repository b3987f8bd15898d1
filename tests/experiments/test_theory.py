import numpy as np
import pytest
import torch

from pyg_recdcl.experiments import paper, plot_two_points, two_point_solutions
from tests.helpers import standardize


def rotation(size):
    return torch.linalg.qr(torch.randn(size, size, dtype=torch.float64)).Q


@pytest.mark.parametrize(('count', 'width'), [(12, 5), (4, 9)])
def test_the_two_objectives_differ_by_a_constant_under_the_papers_conditions(
    count, width
):
    def gap(z, other):
        return float(
            paper.batch_wise_objective(z, other)
            - paper.feature_wise_objective(z, other)
        )

    z = standardize(torch.randn(count, width, dtype=torch.float64))
    # The same singular vectors make both products symmetric, as the paper requires.
    left, values, right = torch.linalg.svd(z, full_matrices=False)
    other = left * (values * torch.rand_like(values)) @ right
    assert gap(z, z) == pytest.approx(count - width)
    assert gap(z, other) == pytest.approx(count - width)
    assert gap(z, standardize(torch.randn_like(z))) != pytest.approx(
        count - width, abs=1
    )


def test_only_the_sum_loses_both_rotation_invariances():
    z = torch.randn(6, 4, dtype=torch.float64)

    def invariances(objective):
        turned = rotation(6) @ z, z @ rotation(4)
        return [bool(objective(other).isclose(objective(z))) for other in turned]

    batch, feature = paper.batch_wise_push, paper.feature_wise_push
    assert invariances(batch) == [False, True]
    assert invariances(feature) == [True, False]
    assert invariances(lambda z: batch(z) + feature(z)) == [False, False]


def test_both_contrasts_together_leave_four_solutions():
    solutions = two_point_solutions()
    ends = {
        name: {
            tuple(row)
            for row in np.round(runs[['x1', 'y1', 'x2', 'y2']].to_numpy(), 2) + 0
        }
        for name, runs in solutions.groupby('objective')
    }
    assert ends['BCL+FCL'] == {
        (1, 0, -1, 0),
        (-1, 0, 1, 0),
        (0, 1, 0, -1),
        (0, -1, 0, 1),
    }
    assert min(len(ends['BCL']), len(ends['FCL'])) > 30
    assert [len(axes.lines) for axes in plot_two_points(solutions).axes] == [40] * 3
