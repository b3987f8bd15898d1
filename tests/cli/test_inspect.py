"""What ``inspect`` shows, and that every command that reads shows warnings."""

import logging
from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender

LOG = Path(__file__).parents[1] / 'exports' / 'base.csv'


def test_the_span_and_the_largest_users(recdcl):
    log = pd.read_csv(LOG)
    found, text = recdcl('inspect', LOG, '--json').json, recdcl('inspect', LOG).out
    assert found['span'] == {'first': log['date'].min(), 'last': log['date'].max()}
    assert f'{log["date"].min()} to {log["date"].max()}' in text
    counts = log['customer_id'].astype(str).value_counts()
    largest = found['largest_users']
    assert [entry['events'] for entry in largest] == counts.iloc[:5].tolist()
    for entry in largest:
        assert entry['share'] == counts[str(entry['user'])] / len(log)
    row = text.split('The largest users:\n')[1].splitlines()[1]
    assert row.split()[:2] == [str(largest[0]['user']), str(counts.iloc[0])]


def test_times_that_are_no_dates(recdcl):
    Path('log.csv').write_text('user,item,time\nu,a,3\nu,b,8\nv,a,5\n')
    assert recdcl('inspect', 'log.csv', '--json').json['span'] == {
        'first': 3,
        'last': 8,
    }
    assert recdcl('inspect', 'log.csv', '--no-time', '--json').json['span'] is None


def test_a_user_table(recdcl):
    Path('log.csv').write_text('user,item,land\nu,a,DE\nv,b,DE\nw,a,FR\nx,a,FR\n')
    Path('users.csv').write_text('user,age\nu,30\nv,40\nz,50\n')
    args = ['inspect', 'log.csv', '--users', 'users.csv']
    found = recdcl(*args, '--json').json['user_table']
    assert (found['users'], found['matched'], found['users_without_row']) == (3, 2, 2)
    assert 'The user table:\n' in recdcl(*args).out
    found = recdcl('inspect', 'log.csv', '--user-features', 'land', '--json').json
    assert found['user_table']['kinds'] == {'land': 'category'}


def without_handlers(monkeypatch):
    """As in a program that has not set up logging, which pytest has."""
    logger = logging.getLogger('pyg_recdcl')
    monkeypatch.setattr(logger, 'propagate', False)
    monkeypatch.setattr(logger, 'handlers', [])


@pytest.mark.parametrize(
    'args',
    [
        'inspect --json',
        'train --model pop --out run --quiet',
        'compare --models pop --quiet',
        'replay --model pop --quiet',
    ],
)
def test_a_warning_on_a_table_is_shown_under_quiet(recdcl, monkeypatch, args):
    without_handlers(monkeypatch)
    items = pd.DataFrame({'id': [*range(100, 110), *range(900, 950)], 'brand': 'A'})
    items.to_csv('items.csv', index=False)
    command, *flags = args.split()
    done = recdcl(command, LOG, '--items', 'items.csv', *flags)
    assert done.code == 0, done.err
    assert done.err.count('Warning: Item table: 50 of 60 items have no row') == 1
    assert 'rows have no interactions' not in done.err


def test_a_warning_in_an_update_is_shown_without_verbose(capsys, monkeypatch):
    without_handlers(monkeypatch)
    rec = Recommender('pop', split='none', verbose=False).fit(LOG)
    rec.update(items=pd.DataFrame({'id': ['x', 'y'], 'stock': [0, 1]}))
    assert 'Warning: The model does not know 2 of these' in capsys.readouterr().err
