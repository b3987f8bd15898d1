"""Rows that list a user's earlier items beside the next one."""

import pandas as pd
import pytest

from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions

NAMES = ['user_id:token', 'item_id:token', 'timestamp:float', 'item_id_list:token_seq']
START = 1_700_000_000


def steps(users, ends, length=9):
    """User 3 takes the items 3, 4, 5 and so on, a day apart."""
    rows = []
    for user in users:
        for end in ends:
            past = range(max(0, end - length), end)
            items = ' '.join(str(user + step) for step in past)
            times = ' '.join(str(START + 86400 * step) for step in past)
            rows.append((user, user + end, START + 86400 * end, items, times))
    return pd.DataFrame(rows, columns=[*NAMES, 'timestamp_list:float_seq'])


def folder(path, **parts):
    for name, rows in parts.items():
        rows.to_csv(path / f'shop.{name}.inter', sep='\t', index=False)
    return path


def items_by_part(table, user):
    rows = table.to_frame().astype(int).assign(part=table.part)
    return rows[rows['user'] == user].groupby('part')['item'].agg(list).to_dict()


@pytest.mark.parametrize('length', [2, 9])
def test_the_first_items_are_only_in_the_histories(tmp_path, length):
    folder(
        tmp_path,
        train=steps(range(9), [1, 2, 3], length),
        valid=pd.concat([steps(range(9), [4], length), steps([10], [1])]),
        test=pd.concat([steps(range(9), [5], length), steps([10], [2])]),
    )
    table = read_interactions(tmp_path, with_time=True)
    assert items_by_part(table, 3) == {0: [3, 4, 5, 6], 1: [7], 2: [8]}
    assert items_by_part(table, 10) == {0: [10], 1: [11], 2: [12]}
    user, item = table.to_frame().astype(int).to_numpy().T
    assert (table.time == START + 86400 * (item - user)).all()
    assert len(read_interactions(tmp_path, list_sep='none')) == len(table) - 10


def test_a_frame_may_hold_its_histories_as_lists():
    rows = pd.DataFrame({'user': [1, 2], 'item': [7, 8], 'history': [[8, 9], [7]]})
    pairs = read_interactions(rows).to_frame().to_numpy().tolist()
    assert pairs == [[1, 8], [1, 9], [2, 7], [1, 7], [2, 8]]
    assert len(read_interactions(rows.assign(history=['good so far', 'bad']))) == 2


def test_no_step_of_a_test_session_gives_away_another(tmp_path):
    def sessions(users, first_id):
        rows = steps(users, [1, 2, 3])[[NAMES[1], NAMES[3]]]
        return rows.assign(session_id=range(first_id, first_id + len(rows)))

    folder(tmp_path, train=sessions(range(9), 0), test=sessions([2, 5], 100))
    table = read_interactions(tmp_path)
    assert items_by_part(table, 3) == {0: [1, 2, 3, 4]}
    assert items_by_part(table, 100) == {0: [2], 2: [3, 4, 5]}
    assert len(table.users) == 11
    train, test = tmp_path / 'shop.train.inter', tmp_path / 'shop.test.inter'
    with pytest.raises(InputError, match='in one folder'):
        read_interactions(train, test=test)
