import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions
from tests.helpers import DAY, SMALL, assert_same_weights

START = 1_700_006_400
NOW, FAR = START + 59 * DAY, START + 5000 * DAY
NAMES = ['user', 'item', 'timestamp', 'quantity']


def rows(*events):
    return pd.DataFrame(list(events), columns=NAMES)


LOG = rows(
    *(
        (f'u{(3 * day + n) % 20}', f'i{(day + n) % 7}', START + day * DAY, 1 + n)
        for day in range(60)
        for n in range(3)
    )
)


def fit(log=LOG, split='none', **options):
    return Recommender('pop', split=split, verbose=False).fit(log, **options)


def counts(rec, source):
    change = rec.update(source).report_['updates'][-1]
    return change['events'], change['repeated']


def now(rec):
    return float(rec._fitted.data.columns['time'].max())


def has(rec, user, item):
    return (user, item) in set(rec.known_items().itertuples(index=False))


def test_events_are_a_multiset():
    rec, line = fit(), ('u1', 'new', NOW + DAY, 1)
    assert counts(rec, LOG) == (0, len(LOG))
    assert counts(rec, rows(line, line)) == (2, 0)
    assert counts(rec, rows(line, line, line, ('u1', 'new', START, 1))) == (2, 2)


@pytest.mark.parametrize('options', [{}, {'time': False}, {'split': 'last'}])
def test_a_replayed_return_changes_nothing(options):
    rec, back = fit(**options), rows(('u1', 'new', NOW + DAY, -1))
    rec.update(rows(('u1', 'new', NOW, 2)))
    assert [counts(rec, back), counts(rec, back)] == [(1, 0), (0, 1)]
    assert has(rec, 'u1', 'new')


def test_a_return_may_come_before_its_purchase():
    rec = fit().update(rows(('u2', 'new', NOW, 1)))
    assert counts(rec, rows(('u1', 'new', NOW, -1), ('who', 'i1', NOW, -1))) == (1, 0)
    rec.update(rows(('u1', 'new', NOW - DAY, 1)))
    assert not has(rec, 'u1', 'new')


@pytest.mark.parametrize('split', ['none', 'random'])
def test_merged_amounts_do_not_grow_with_the_same_file(split):
    log = pd.concat([LOG, LOG[:30]]).drop(columns='timestamp')
    rec = fit(log, split).update(log)
    assert counts(rec, log) == (0, len(log))
    assert rec._fitted.data.columns['amount'].sum() == log['quantity'].sum()


@pytest.mark.parametrize('split', ['none', 'last'])
def test_a_file_of_bare_pairs_counts_once(split):
    rec, file = fit(LOG[['user', 'item']], split), [('u1', 'a'), ('u1', 'b')]
    assert [counts(rec, file), counts(rec, file)] == [(2, 0), (0, 2)]


@pytest.mark.parametrize(
    'text', ['', '\n', 'user,item,timestamp\n', f'user,item,timestamp\n,,{NOW}\n', '[]']
)
def test_a_day_may_be_empty(text, tmp_path):
    rec = fit()
    (tmp_path / 'day.csv').write_text(text)
    for source in ('day.csv', rows(), pd.DataFrame(), rows(('u1', 'i1', FAR, 0))):
        assert counts(rec, source) == (0, 0)
    assert now(rec) == NOW


@pytest.mark.parametrize('form', ['%d/%m/%Y', '%m/%d/%Y'])
def test_the_order_of_day_and_month_is_remembered(form):
    def dated(log):
        dates = pd.to_datetime(log['timestamp'], unit='s').dt.strftime(form)
        return log.assign(timestamp=dates)

    fit(dated(LOG)).save('model')
    day = pd.Timestamp('2024-02-01').timestamp()
    assert (
        now(Recommender.load('model').update(dated(rows(('u1', 'a', day, 1))))) == day
    )


def test_a_stray_time_never_sets_the_present():
    stray = rows(('u1', 'typo', FAR, 1))
    rec = fit(pd.concat([LOG, stray]))
    assert any(
        '1 event(s) are dated after' in note for note in rec.report_['data']['notes']
    )
    assert counts(rec, stray) == (0, 1)
    assert now(rec) == NOW
    reopened = rows(*((f'u{n}', 'i1', NOW + 200 * DAY, 1) for n in range(3)))
    assert counts(rec, pd.concat([reopened, stray])) == (3, 1)
    assert now(rec) == NOW + 200 * DAY


def test_a_stored_stray_time_is_mended():
    rec = fit()
    rec._fitted.data.columns['time'][-1] = FAR
    assert now(rec.update(rows(('u1', 'a', NOW + DAY, 1)))) == NOW + DAY


def test_overlapping_exports_are_read_once_and_shards_in_full(tmp_path):
    for name in ('sales', 'part'):
        (tmp_path / name).mkdir()
        LOG[:100].to_csv(f'{name}/{name}-1.csv', index=False)
        LOG[80:].to_csv(f'{name}/{name}-2.csv', index=False)
    rows().to_csv('sales/sales-3.csv', index=False)
    assert len(read_interactions('sales', with_time=True).events()) == len(LOG)
    assert len(read_interactions('part', with_time=True).events()) == len(LOG) + 20


def test_resuming_refuses_changed_times():
    def train(log, **options):
        Recommender('ease', split='time', verbose=False).fit(log, out='run', **options)

    train(LOG)
    with pytest.raises(InputError, match='times and amounts'):
        train(LOG.assign(timestamp=LOG['timestamp'] + DAY), resume=True)


def test_further_epochs_are_the_same_after_a_save(frame):
    rec = Recommender(**SMALL).fit(frame)
    rec.save('model')
    both = rec, Recommender.load('model')
    assert_same_weights(*(r.update([('new', 'it')], epochs=1).model_ for r in both))
