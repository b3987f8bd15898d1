import io
import re
from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.users import UserFeatures
from pyg_recdcl.io.items.reader import check_overlap, read_side_table
from pyg_recdcl.pipeline.inputs.sources import load_source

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
    features = UserFeatures.of(read_side_table('user', path))
    assert features.profile('a') == {
        'product_id': ['p1'],
        'country': ['France'],
        'age': 30,
    }
    assert 'age' not in features.profile('b') and features.profile('z') is None


def test_a_column_of_text_is_a_category_if_it_is_asked_for():
    assert read_side_table('user', TABLE, 'name').kinds == {'name': 'category'}


@pytest.mark.parametrize(
    ('table', 'features', 'words'),
    [
        (TABLE, 'city', r"user_features \(--user-features\) names 'city'"),
        (TABLE, 'country:number', 'another kind with --user-features'),
        (TABLE, 'name:text', 'category, list, number'),
        (TABLE[['country', 'age']], None, 'No column names the user'),
        (TABLE[['customer_id']], None, 'No column describes the users'),
        (TABLE[['customer_id', 'name']], None, 'holds a category'),
        (
            TABLE.assign(customer_id=None),
            None,
            'No row has a value in the column of user ids',
        ),
    ],
)
def test_errors_speak_of_users(table, features, words):
    with pytest.raises(InputError, match=words) as caught:
        read_side_table('user', table, features)
    assert not re.search('item', str(caught.value), re.IGNORECASE)


def test_an_error_keeps_the_path_and_the_names_that_it_quotes(tmp_path):
    TABLE.to_csv(path := tmp_path / 'items.csv', index=False)
    with pytest.raises(InputError, match=r"items\.csv: user_features .* 'item count'"):
        read_side_table('user', path, 'item count')


def test_a_table_of_other_ids_is_refused():
    with pytest.raises(InputError, match='user table matches 0 of the 2 users'):
        check_overlap(read_side_table('user', TABLE), pd.Index(['x', 'y']))


def test_a_note_quotes_no_value():
    table = read_side_table('user', TABLE.assign(age=[1, 2, 3, 'secret']), 'age:number')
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
    for options, tiers in (
        ({'time_col': 'day'}, [['new'], None]),
        ({}, [['gold']] * 2),
    ):
        stream = io.StringIO(log.to_csv(index=False))  # It can be read only once.
        source = load_source(stream, user_features='tier:category', **options)
        assert source.user_features.columns['tier'] == tiers


@pytest.mark.parametrize('log_encoding', ['cp1251', 'utf-8'])
def test_the_encoding_reaches_side_tables_and_their_updates(log_encoding):
    def write(name, text, encoding='cp1251'):
        Path(name).write_text(text, encoding)
        return name

    Recommender('pop', split='none').fit(
        write('log.csv', 'user,item\nИван,чай\nМария,кофе\n', log_encoding),
        items=write('items.csv', 'item,title\nчай,Чай\nкофе,Кофе\n'),
        users=write('users.csv', 'user,city\nИван,Омск\nМария,Омск\n'),
        user_features='city:category',
        encoding='cp1251',
    ).save('model')
    rec = Recommender.load('model')
    rec.update(users=write('users.csv', 'user,city\nИван,Тула\n'))
    for title, encoding in (('Мокко', 'cp1251'), ('Латте', 'utf-8')):
        rec.update(items=write('items.csv', f'item,title\nкофе,{title}\n', encoding))
        assert rec.recommend(['Иван'])['title'].tolist() == [title]
    with pytest.raises(InputError, match=r'items\.csv: Line 2 .*--encoding'):
        Recommender('pop').fit(
            [('a', 'чай')],
            items=write('items.csv', 'item,title\nчай,Чай\n'),
        )
