import re

import pandas as pd
import pytest

from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.users import UserFeatures
from pyg_recdcl.io.users import check_users_overlap, read_users, users_from_log

TABLE = pd.DataFrame(
    {
        'product_id': ['p1', 'p1', 'p1', 'p1'],
        'customer_id': ['a', 'b', 'c', 'd'],
        'name': ['Ann Lee', 'Bo Chen', 'Cy Diaz', 'Di Roy'],
        'country': ['France', 'France', 'Peru', 'Peru'],
        'age': [30, None, 41, 52],
    }
)


@pytest.mark.parametrize('suffix', ['csv', 'jsonl'])
def test_the_users_id_is_found_and_names_are_not_kept(tmp_path, suffix):
    path = tmp_path / f'users.{suffix}'
    if suffix == 'csv':
        TABLE.to_csv(path, index=False)
    else:
        TABLE.to_json(path, orient='records', lines=True)
    features = UserFeatures.of(read_users(path))
    assert features.profile('a') == {
        'product_id': ['p1'],
        'country': ['France'],
        'age': 30,
    }
    assert 'age' not in features.profile('b') and features.profile('z') is None


def test_a_column_of_text_is_a_category_if_it_is_asked_for():
    assert read_users(TABLE, 'name').kinds == {'name': 'category'}


@pytest.mark.parametrize(
    ('table', 'features', 'words'),
    [
        (TABLE, 'city', r"user_features \(--user-features\) names 'city'"),
        (TABLE, 'country:number', 'another kind with --user-features'),
        (TABLE, 'name:text', 'category, list, number'),
        (TABLE[['country', 'age']], None, 'No column of the user table names the user'),
        (TABLE[['customer_id']], None, 'No column describes the users'),
        (TABLE[['customer_id', 'name']], None, 'holds a category'),
        (TABLE.assign(customer_id=None), None, 'no rows with a user id'),
    ],
)
def test_errors_speak_of_users(table, features, words):
    with pytest.raises(InputError, match=words) as caught:
        read_users(table, features)
    assert not re.search('item', str(caught.value), re.IGNORECASE)


def test_an_error_keeps_the_path_and_the_names_that_it_quotes(tmp_path):
    TABLE.to_csv(path := tmp_path / 'items.csv', index=False)
    with pytest.raises(InputError, match=r"items\.csv: user_features .* 'item count'"):
        read_users(path, 'item count')


def test_a_table_of_other_ids_is_refused():
    with pytest.raises(InputError, match='user table matches 0 of the 2 users'):
        check_users_overlap(read_users(TABLE), pd.Index(['x', 'y']))


def test_a_note_quotes_no_value():
    table = read_users(TABLE.assign(age=[1, 2, 3, 'secret']), 'age:number')
    assert 'are not numbers' in str(table.report.notes)
    assert 'secret' not in str(table.report.notes)


def test_a_log_with_times_gives_each_users_first_value():
    log = pd.DataFrame(
        {
            'user': ['a', 'a', 'a', 'b', 'b'],
            'item': list('vwxyz'),
            'day': [3, 1, 2, 1, 2],
            'tier': ['gold', 'new', 'gold', None, 'gold'],
        }
    )
    first = users_from_log(log, 'tier:category', {}, 'day')
    assert first.columns['tier'] == [('new',), ()]
    assert users_from_log(log, 'tier:category', {}).columns['tier'] == [('gold',)] * 2
