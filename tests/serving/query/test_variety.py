"""Variants of one product, planted by title and by behaviour."""

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from tests.helpers import clustered_frame, item_titles

LOG = clustered_frame(120)
HISTORY = ['g0-0', 'g0-1', 'g0-2', 'g1-0']


def of_first_group(lists):
    return lists['item'].str.startswith('g0').sum()


@pytest.mark.parametrize('items', [item_titles(), None], ids=['titles', 'behaviour'])
def test_the_dial_thins_out_variants_and_keeps_the_best(items):
    rec = Recommender('recdcl', epochs=0, verbose=False).fit(LOG, items=items)
    plain, some, most = (
        rec.recommend_from_items(HISTORY, k=6, variety=dial) for dial in (0, 0.2, 1)
    )
    assert of_first_group(plain) > of_first_group(some) >= of_first_group(most) > 0
    assert of_first_group(most) <= 3
    assert len(most) == 6 and most['item'][0] == plain['item'][0]


def test_titles_count_where_behaviour_does_not_tell_variants_apart():
    titles = [f'travel wallet {n}' if n < 6 else f'thing{n} of{n}' for n in range(12)]
    items = pd.DataFrame({'item': np.arange(12), 'title': titles})
    rows = [(user, item) for item in range(12) for user in range(40 - 2 * item)]
    log = pd.DataFrame(rows, columns=['user', 'item'])
    rec = Recommender('pop', split='none', verbose=False).fit(log, items=items)
    plain, varied = (
        rec.recommend('new', k=5, on_unknown='popular', variety=dial) for dial in (0, 1)
    )
    assert plain['item'].tolist() == [0, 1, 2, 3, 4]
    assert (varied['item'] < 6).sum() == 2


def test_a_model_that_cannot_compare_items_refuses_the_dial():
    rec = Recommender('pop', verbose=False).fit(LOG)
    with pytest.raises(InputError, match='variety.*needs titles'):
        rec.recommend('u0', variety=0.2)
