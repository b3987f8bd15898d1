"""A resumed run of an earlier release reads its log as that release did."""

from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl.pipeline.inputs.sources import load_source
from pyg_recdcl.settings import FIRST_DESIGN
from tests.helpers import shop_log

LOG = shop_log(40).rename(columns={'user': 'customer_id'})
IDS = {'user column': 'customer_id', 'item column': 'item'}
DATED = IDS | {'time column': 'timestamp'}


def events(source, **earlier):
    table = load_source(source, seeks_time=True, **earlier).table.events()
    return len(table.users), len(table), sorted(table.columns())


@pytest.mark.parametrize(
    ('source', 'details', 'plain'),
    [
        (LOG.assign(qty_refunded=LOG.index % 2, product_qty=1), DATED, LOG),
        (
            LOG.rename(columns={'timestamp': 'TRANSACTION_DT'}),
            IDS,
            LOG.drop(columns='timestamp'),
        ),
        (
            LOG.assign(
                customer_id=LOG['customer_id'].mask(LOG.index % 3 == 0, 'guest')
            ),
            {},
            LOG,
        ),
    ],
    ids=['refunds', 'dates', 'guests'],
)
def test_what_that_release_did_not_find_stays_unused(source, details, plain):
    users, *rest = events(source, design=FIRST_DESIGN, read_before=details)
    assert (users, *rest) != events(source)
    assert (users, *rest) == (source['customer_id'].nunique(), *events(plain)[1:])


def test_rows_that_two_files_share_stay_two():
    ordered = LOG.sort_values('timestamp', kind='stable')
    days = ordered['timestamp']
    parts = ordered[days <= days.iloc[300]], ordered[days >= days.iloc[200]]
    Path('days').mkdir()
    for name, part in zip(('january', 'march'), parts):
        part.to_csv(f'days/{name}.csv', index=False)
    assert events('days')[1] == len(LOG)
    assert events('days', design=FIRST_DESIGN)[1] == len(pd.concat(parts))
