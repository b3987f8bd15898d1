from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions
from pyg_recdcl.io.columns.time_units import in_seconds

SHAPES = Path(__file__).parents[1] / 'shapes'


def pairs(table):
    return set(map(tuple, table.to_frame().to_numpy()))


def log(**columns):
    return pd.DataFrame({'user': list('aaab'), 'item': list('xxyx'), **columns})


@pytest.mark.parametrize(
    ('name', 'count'),
    [
        ('clicks_with_label_0.inter', 328),
        ('returns_negative_quantity.csv', 308),
        ('likes_and_dislikes.csv', 328),
    ],
)
def test_non_clicks_returns_and_dislikes_are_no_pairs(name, count):
    table = read_interactions(SHAPES / name)
    assert len(table) == count
    assert table.report.rows == count + sum(table.report.dropped.values())


@given(
    st.lists(
        st.tuples(
            st.sampled_from('ab'),
            st.sampled_from('xy'),
            st.integers(-3, 3),
            st.integers(0, 9),
        ),
        max_size=20,
    )
)
def test_a_pair_has_its_count_its_times_and_its_net_amount(rows):
    frame = pd.DataFrame(
        [('c', 'z', 1, 0), *rows], columns=['user', 'item', 'qty', 'ts']
    )
    table = read_interactions(frame, with_time=True)
    found = table.to_frame().assign(**table.columns()).set_index(['user', 'item'])
    net = frame.groupby(['user', 'item'])['qty'].sum()
    times = (
        frame[frame['qty'] > 0]
        .groupby(['user', 'item'])['ts']
        .agg(['size', 'min', 'max'])
    )
    expected = times.assign(net=net).query('net > 0')
    np.testing.assert_array_equal(
        found.sort_index()[['count', 'time', 'last_time', 'amount']], expected
    )
    assert table.report.rows == len(table) + sum(table.report.dropped.values())


def test_a_negative_entry_of_a_matrix_is_a_dislike():
    assert len(read_interactions(scipy.sparse.csr_array([[1, -1], [0, 2]]))) == 2


def test_false_is_no_like_in_a_frame_and_in_json():
    frame = log(clicked=[False, False, True, True])
    frame.to_json('log.jsonl', orient='records', lines=True)
    for source in (frame, 'log.jsonl'):
        assert pairs(read_interactions(source)) == {('a', 'y'), ('b', 'x')}


def test_kinds_of_event_have_amounts_and_one_is_the_target():
    frame = log(action=['View', 'buy', 'view', 'share'])
    table = read_interactions(
        frame, event_weights={'view': 1, 'buy': 5}, target_event='buy'
    )
    assert table.values['amount'].tolist() == [6, 1]
    assert table.values['is_target'].tolist() == [True, False]
    assert 'share' in table.report.lines()[0]
    assert '--event-weights' in read_interactions(frame).report.notes[0]


@pytest.mark.parametrize(
    ('options', 'message'),
    [
        ({'event_weights': 'view'}, 'view=1,purchase=5'),
        ({'event_weights': 'veiw=1'}, "Did you mean 'view'"),
        ({'target_event': 'sale'}, 'Unknown target_event'),
        ({'weight_col': 'action'}, 'not a number'),
        ({'time_col': 'action', 'time': False}, 'Choose one'),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        read_interactions(log(action=['view'] * 4), **options)


@pytest.mark.parametrize(
    ('columns', 'note'),
    [
        ({'weight': [1, 0, 0, 1]}, '--weight-col'),
        ({'quantity': list('pqrs')}, "'quantity' was not used"),
        ({'label': [3, 0, 7, 1]}, 'more than yes and no'),
        ({'rating': [0, 0, 0, 9]}, 'rated 0 count'),
    ],
)
def test_a_column_whose_meaning_is_not_plain_only_gets_a_note(columns, note):
    table = read_interactions(log(**columns))
    assert len(table) == 3
    assert note in ' '.join(table.report.notes)


@pytest.mark.parametrize(
    'times',
    [
        [1709251200e3, 1709337600e3],
        [1709251200e6, 1709337600e6],
        [20240301, 20240302],
        [20240301000000, 20240302000000],
    ],
)
def test_numeric_times_become_seconds(times):
    assert in_seconds(np.array(times, float)).tolist() == [1709251200, 1709337600]
    assert in_seconds(np.array([3.0, 700.0])).tolist() == [3, 700]
