import copy

import pytest

from pyg_recdcl import Recommender
from tests.helpers import SMALL, clustered_frame


@pytest.fixture(scope='session')
def trained():
    return Recommender(**SMALL, epochs=25, split='none').fit(clustered_frame())


@pytest.fixture
def rec(trained):
    return copy.copy(trained)
