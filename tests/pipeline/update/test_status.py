import re
from dataclasses import replace

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.pipeline.forgetting import without_users
from pyg_recdcl.pipeline.status import status_of
from pyg_recdcl.store.saves import roll_back
from tests.helpers import clustered_frame, shop_log

LOG = shop_log(60)
GOOD, BAD = (200, 0.3, 0.2), (200, 0.2, 0.3)


@pytest.fixture(scope='module')
def fitted():
    return Recommender('ease', verbose=False).fit(LOG)._fitted


def with_checks(fitted, rows):
    """Each row has the users, the model's recall and that of recent best-sellers."""
    old = {'users': 0, 'items': 0, 'interactions': 1, 'epochs': 0}
    updates = [
        old | {'check': {'users': n, 'recall': {'model': a, 'pop': 0, 'recent-pop': b}}}
        for n, a, b in rows
    ]
    return replace(fitted, report=fitted.report | {'updates': updates})


@pytest.mark.parametrize(
    ('rows', 'is_behind'),
    [
        ([BAD] * 2, False),
        ([BAD] * 3, True),
        ([GOOD] * 6 + [(1000, 0.0, 0.9)], False),
        ([(1000, 0.3, 0.2)] * 2 + [(5, 0.0, 0.9)] * 5, False),
        ([(200, 0.299, 0.3)] * 7, False),
        ([GOOD] * 50 + [BAD] * 7, True),
        ([BAD] * 50 + [GOOD] * 7, False),
        ([(3, 0.2, 0.3)] * 7, False),
        ([(3, 0.2, 0.3)] * 100, True),
    ],
)
def test_only_a_lasting_shortfall_is_warned_of(fitted, rows, is_behind):
    assert (status_of(with_checks(fitted, rows)).warning is not None) == is_behind


def test_the_warning_weighs_checks_by_their_users(fitted):
    rows = [(100, 0.1, 0.4), (100, 0.1, 0.4), (200, 0.3, 0.5)]
    warning = status_of(with_checks(fitted, rows)).warning
    assert re.search('behind recent best-sellers.* 20.0% .* 45.0%. Train it', warning)


def test_the_version_tells_saves_apart_and_goes_back_with_a_rollback(tmp_path):
    rec = Recommender('ease', verbose=False).fit(LOG, out=tmp_path)
    first = status_of(rec._fitted)
    last = pd.Timestamp(LOG['timestamp'].max(), unit='s', tz='UTC')
    assert first.data_until == last.isoformat()
    assert first.version.startswith(f'{first.trained_at[:10]}+0.')
    assert status_of(without_users(rec._fitted, ['u1'])).version != first.version

    rec.update(LOG[:1].assign(timestamp=LOG['timestamp'].max() + 3600)).save(tmp_path)
    second = status_of(Recommender.load(tmp_path)._fitted)
    assert second == status_of(rec._fitted)
    assert '+1.' in second.version
    assert second.data_until == (last + pd.Timedelta('1h')).isoformat()
    assert status_of(roll_back(tmp_path)) == first


@pytest.mark.parametrize(
    'log', [clustered_frame(), LOG.assign(timestamp=LOG['timestamp'] // 86_400)]
)
def test_times_that_are_no_dates_give_no_date(log):
    rec = Recommender('pop', verbose=False).fit(log)
    assert status_of(rec._fitted).data_until is None


def test_a_model_of_an_earlier_release_shows_what_is_known(fitted):
    report = {name: v for name, v in fitted.report.items() if name != 'trained_at'}
    report['updates'] = [{'users': 1, 'items': 0, 'interactions': 1, 'epochs': 0}]
    status = status_of(replace(fitted, report=report))
    assert status.version.startswith('undated+1.')
    assert status.data_until == status_of(fitted).data_until is not None
    assert (status.trained_at, status.updated_at, status.checks) == (None, None, [])
