import numpy as np
import pytest
from scipy.stats import chi2_contingency

from pyg_recdcl.loader.permutation import Permutation


@pytest.mark.parametrize('size', [1, 2, 3, 64, 65, 1000])
def test_each_number_comes_once(size):
    assert sorted(Permutation(size, seed=-1)(np.arange(size))) == [*range(size)]


@pytest.mark.parametrize('size', [20_000_001, 5_000_000_000])
def test_a_number_tells_nothing_of_the_next_or_of_another_seeds(size):
    one, other = (Permutation(size, seed)(np.arange(20_000)) for seed in (0, 1))
    assert len(set(one)) == len(one)
    for x, y in (one[:-1], one[1:]), (one, other):
        counts = np.histogram2d(x, y, bins=10, range=[(0, size)] * 2)[0]
        assert counts.min() > 140
        assert chi2_contingency(counts).pvalue > 0.001
