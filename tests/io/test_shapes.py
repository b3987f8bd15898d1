"""Real exports come in many shapes. Each must give the pairs of base.csv."""

import io
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions
from pyg_recdcl.io.formats import lists

SHAPES = Path(__file__).parents[1] / 'shapes'
BASE = pd.read_csv(SHAPES / 'base.csv')
PIVOT = BASE.assign(rating=4).pivot(index='user', columns='item', values='rating')


def structure(table):
    """Each user's items by their numbers of buyers, which no renaming changes."""
    frame = table.to_frame()
    buyers = frame.groupby('item')['user'].transform('size')
    return sorted(sorted(own) for _, own in buyers.groupby(frame['user']))


def assert_is_base(source, **options):
    table = read_interactions(source, **options)
    assert table.counts() == {'users': 60, 'items': 40, 'interactions': 328}
    assert structure(table) == structure(read_interactions(BASE))
    assert [note for note in table.report.notes if note.startswith('Warning')] == []
    return table


def write(text, name='data.csv'):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text.encode() if isinstance(text, str) else text)
    return name


@pytest.mark.parametrize(
    ('name', 'options'),
    [
        ('pivot_wide_numeric_item_names.csv', {}),
        ('pivot_wide_titles.csv', {}),
        ('onehot_wide_no_header.csv', {'layout': 'matrix'}),
        ('jester_wide_no_header.csv', {'layout': 'matrix', 'feedback': False}),
        ('item_list_column.parquet', {}),
        ('item_list_in_cell.tsv', {}),
        ('item_list_in_cell_pandas.csv', {}),
        ('item_list_records.jsonl', {}),
        ('mind_behaviors.tsv', {'user_col': 1, 'item_col': 3}),
        ('baskets_padded_no_ids.csv', {}),
        ('baskets_ragged_no_ids.csv', {}),
        ('clicks_with_label_0.inter', {}),
        ('hm_transactions.csv', {}),
        ('spark_parts.parquet', {}),
        ('spark_parts_csv', {}),
        ('spark_parts_csv/part-*.csv', {}),
        ('ga4_events_nested.jsonl', {}),
        ('ga4_events_nested.jsonl', {'item_col': 'items.item_name'}),
        ('ga4_flat.csv', {}),
        ('amazon2023.jsonl', {'item_col': 'parent_asin'}),
        ('shopify_orders.csv', {}),
        ('netflix_combined.txt', {}),
    ],
    ids=str,
)
def test_each_export_gives_the_base(name, options):
    assert_is_base(SHAPES / name, **options)


@pytest.mark.parametrize(
    ('name', 'note'),
    [
        ('ga4_flat.csv', "Took 'user_pseudo_id'"),
        ('ga4_events_nested.jsonl', "Took 'user_pseudo_id'"),
        ('amazon2023.jsonl', '--item-col parent_asin'),
        ('mind_behaviors.tsv', "user '1' has item 'U0'"),
    ],
)
def test_a_doubtful_choice_is_named(name, note):
    assert note in ' '.join(read_interactions(SHAPES / name).report.notes)


def test_a_comment_above_json_lines_is_skipped():
    assert len(read_interactions(SHAPES / 'jsonl_with_comment_line.jsonl')) == 40


@pytest.mark.parametrize(
    ('text', 'flags'),
    [
        ((SHAPES / 'onehot_wide_no_header.csv').read_text(), '--layout matrix'),
        ((SHAPES / 'jester_wide_no_header.csv').read_text(), '--layout matrix'),
        (PIVOT.to_json(), '--layout matrix.*--item-col 0'),
        ('1,2,3\n1,4\n2,3,4,5\n1,5\n2,5,6\n', '--layout baskets.*--layout lists'),
        ('user,items\na,tea jam\nb,jam tea egg\nc,egg jam\n', '--list-sep'),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_ambiguous_is_refused_with_the_flag(text, flags):
    with pytest.raises(InputError, match=flags) as refusal:
        read_interactions(write(text))
    assert 'remove' not in str(refusal.value)


OBJECTS = {
    'pivot': lambda: PIVOT,
    'pivot with a column of users': PIVOT.reset_index,
    'pivot of items by users': lambda: PIVOT.T,
    'pivot with totals': lambda: pd.crosstab(BASE['user'], BASE['item'], margins=True),
    'pivot with two levels': lambda: BASE.assign(n=1).pivot(
        index='user', columns='item'
    ),
    'sparse frame': lambda: PIVOT.fillna(0).astype(pd.SparseDtype(float, 0)),
    'truths': PIVOT.notna,
    'lists': lambda: BASE.groupby('user')['item'].agg(list).reset_index(),
    'sets': lambda: BASE.groupby('user')['item'].agg(set),
    'records in lists': lambda: (
        BASE.groupby('user')['item']
        .agg(lambda own: [{'sku': i} for i in own])
        .rename('lines')
        .reset_index()
    ),
    'Arrow': lambda: pa.Table.from_pandas(BASE),
    'polars': lambda: pl.from_pandas(BASE),
    'lazy polars': lambda: pl.from_pandas(BASE).lazy(),
    'pairs': lambda: list(zip(BASE['user'], BASE['item'])),
    'array': BASE.to_numpy,
    'dictionaries': lambda: BASE.to_dict('records'),
    'items by user': lambda: BASE.groupby('user')['item'].agg(list).to_dict(),
    'baskets': lambda: BASE.groupby('user')['item'].agg(list).tolist(),
    'text file': lambda: io.StringIO(BASE.to_csv(index=False)),
    'binary file': lambda: io.BytesIO(BASE.to_parquet()),
    'paths': lambda: sorted(SHAPES.glob('spark_parts_csv/*.csv')),
}


@pytest.mark.parametrize('kind', OBJECTS)
def test_each_object_gives_the_base(kind):
    assert_is_base(OBJECTS[kind]())


def test_a_pivot_keeps_its_ids_and_its_ratings():
    pivot = pd.DataFrame(
        {7: [5, None, 1], 8: [None, 2, None], 9: [4, None, 3]},
        pd.Index([10, 20, 30], name='userId'),
    )
    frame = read_interactions(pivot, min_rating=3).to_frame()
    assert frame.to_numpy().tolist() == [[10, 7], [10, 9], [30, 9]]


def test_negative_values_of_a_sparse_matrix_are_no_likes():
    assert_is_base(scipy.sparse.csr_array(PIVOT.fillna(-1).to_numpy()))


def test_other_files_give_the_base():
    BASE.to_feather('data.feather')
    PIVOT.to_parquet('pivot.parquet')
    PIVOT.to_excel('pivot.xlsx', startrow=2)
    PIVOT.reset_index().to_json('pivot.jsonl', orient='records', lines=True)
    OBJECTS['records in lists']().to_parquet('nested.parquet')
    BASE.assign(n=1).pivot(index='user', columns='item').to_csv('levels.csv')
    with tarfile.open('parts.tar.gz', 'w:gz') as archive:
        archive.add(SHAPES / 'spark_parts_csv', '../export')
    for file in sorted(Path().iterdir()):
        assert_is_base(file)
    assert_is_base(write(PIVOT.to_json()), layout='matrix', item_col=0)


def test_parts_may_lie_in_folders_named_by_date_and_by_split():
    for day, rows in zip(('2024-03-01', '2024-03-02'), (BASE[:100], BASE[100:])):
        write(rows.to_csv(index=False), f'log/date={day}/part-0.csv')
        write(rows.to_csv(index=False), f'split/train/{day}.part0.csv')
    write('user,item\nu0,i1\n', 'split/test/part-0.csv')
    sizes = read_interactions('split').summary()['given_split']
    assert sizes == {'train': 328, 'valid': 0, 'test': 1}
    rec = Recommender('pop', split='none', verbose=False).fit('log')
    assert rec.report_['data']['details']['time column'] == 'date'


def test_different_tables_in_a_folder_are_not_joined():
    write('user,item,rating\na,x,5\n', 'ml/ratings.csv')
    write('user,item,tag\na,y,dull\n', 'ml/tags.csv')
    with pytest.raises(InputError, match='not the parts of one table.*Name the file'):
        read_interactions('ml')


@pytest.mark.parametrize(
    'ids',
    [
        ['Matrix, The (1999)', 'Good, the Bad and the Ugly, The', 'Heat', 'Fly, The'],
        ['Shirt, red', 'Shirt, blue', 'Mug, red', 'Mug, green'],
        ['Tea blend 1', 'Tea blend 22', 'Blend of tea', 'Tea'],
        ['A|B|C', 'A|B', 'A|D|E', 'F|G'],
        ['{3f2a-11}', '{9b7c-12}', '{0d1e-13}', '{77aa-14}'],
        ['(51.5, 0.1)', '(48.9, 2.4)', '(0.1, 51.5)', '(40.7, 74.0)'],
        ['[REC]', 'Up', 'Heat', 'Alien'],
    ],
    ids=lambda ids: ids[0],
)
def test_an_id_that_merely_holds_a_separator_stays_whole(ids):
    frame = pd.DataFrame({'user': np.repeat(list('abc'), 4), 'product': ids * 3})
    assert read_interactions(write(frame.to_csv(index=False))).items.tolist() == ids


def test_lists_side_by_side_are_opened_together():
    records = [
        {'user': 'a', 'items': ['x', 'y'], 'ratings': [5, 1]},
        {'user': 'b', 'items': ['y', 'z', 'x'], 'ratings': [4, 4, 2]},
    ]
    keyed = [
        {'user': r['user'], 'items': dict(zip(r['items'], r['ratings']))}
        for r in records
    ]
    for rows in (records, keyed):
        text = '\n'.join(map(json.dumps, rows))
        frame = read_interactions(write(text), min_rating=4).to_frame()
        assert (frame['user'] + frame['item']).tolist() == ['ax', 'by', 'bz']


def test_a_bad_cell_is_named_by_line_and_column():
    write('Sales\nuser,item,qty\na,"x\ny",1\nb,y,#DIV/0!\n')
    with pytest.raises(InputError, match="Line 5, column 'qty': '#DIV/0!'"):
        read_interactions('data.csv', weight_col='qty')
    assert "Line 5, column 'qty'" in ' '.join(
        read_interactions('data.csv').report.notes
    )
    lines = PIVOT.to_csv().split('\n')
    lines[3] = lines[3].replace('4.0', '#DIV/0!', 1)
    with pytest.raises(InputError, match="Line 4: Row 'u10', column 'i.*#DIV/0!"):
        read_interactions(write('\n'.join(lines)))


@pytest.mark.parametrize(
    ('items', 'doubt'),
    [
        ([n % 5 + 1 for n in range(60)], 'the 5 items are named like ratings'),
        ([f'a{n % 7},b{n % 3}' for n in range(60)], 'the item ids look like lists'),
        ([f'order {n}' for n in range(60)], 'nearly every item occurs once'),
    ],
)
def test_a_reading_without_sense_is_warned_of_even_when_quiet(items, doubt, caplog):
    frame = pd.DataFrame({'user': [f'u{n // 3}' for n in range(60)], 'item': items})
    Recommender('pop', verbose=False).fit(frame)
    (record,) = caplog.records
    assert record.levelname == 'WARNING'
    assert doubt in record.message
    assert f"user 'u0' has item '{items[0]}'" in record.message


def test_a_matrix_of_too_many_cells_is_refused_by_its_size(monkeypatch):
    monkeypatch.setattr(lists, 'MAX_MATRIX_CELLS', 2000)
    with pytest.raises(
        InputError, match='Cells of the matrix: about 2,[45].*limit of 2,000'
    ):
        read_interactions(write(PIVOT.to_csv()))


@pytest.mark.skipif(sys.platform != 'linux', reason='needs a cap on memory')
def test_input_past_a_limit_is_refused_under_a_memory_cap():
    size = 1_200_000
    write(
        f'user,{",".join(map(str, range(size)))}\n' + f'a{",1,0" * (size // 2)}\n' * 2,
        'matrix',
    )
    write('a ' + 'i1 i2 ' * size + '\nb i1\n', 'line')
    write(f'user,items\na,{"i1|i2|" * size}\nb,i2|i1\n', 'cell')
    cells = pd.Categorical.from_codes(
        [0] * 50_000, ['|'.join(f'i{n}' for n in range(9000))]
    )
    pd.DataFrame({'user': range(50_000), 'items': cells}).to_parquet('repeated')
    program = (
        'import resource, sys\n'
        'resource.setrlimit(resource.RLIMIT_DATA, (3 << 29, 3 << 29))\n'
        'from pyg_recdcl.io import read_interactions\n'
        'for name in sys.argv[1:]:\n'
        '    try: read_interactions(name)\n'
        '    except ValueError as error: print(error)'
    )
    names = ['matrix', 'line', 'cell', 'repeated']
    run = subprocess.run(
        [sys.executable, '-c', program, *names],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert run.stderr == ''
    assert [
        line.split(':')[0]
        for line in run.stdout.splitlines()
        if 'past the limit' in line
    ] == names


def test_an_update_stops_at_ids_that_lost_their_zeros(recdcl):
    recdcl('train', SHAPES / 'hm_transactions.csv', '--model', 'ease', '--out', 'run')
    before, later = (
        Path('run/model.json').read_bytes(),
        SHAPES / 'hm_update_zeros_lost.csv',
    )
    stopped = recdcl('update', 'run', later)
    assert (stopped.code, Path('run/model.json').read_bytes()) == (2, before)
    assert "'663713036' from '0663713036'" in stopped.err
    for meaning, added in (('same', 0), ('new', 25)):
        done = recdcl(
            'update', 'run', later, '--lookalikes', meaning, '--out', meaning, '--json'
        )
        assert done.json['items'] == added
        assert 'two items' not in done.err


def test_lookalikes_by_case_join_the_known_user():
    rec = Recommender('ease', verbose=False).fit(BASE)
    later = pd.DataFrame({'user': ['U0', 'u0'], 'item': ['i1', 'I2 ']})
    with pytest.raises(InputError, match="'U0' from 'u0'.*--lookalikes"):
        rec.update(later)
    rec.update(later, lookalikes='same')
    assert {'i1', 'i2'} <= set(rec.known_items('u0')['item'])
    assert (len(rec.users_), len(rec.items_)) == (60, 40)


def test_totals_and_remarks_are_no_part_of_a_matrix():
    matrix = pd.concat([PIVOT, PIVOT.sum().to_frame('Total').T]).rename_axis('user')
    matrix = matrix.add_prefix('Film ').assign(Remarks='by phone')
    assert_is_base(matrix)
    assert_is_base(write(matrix.to_csv(sep='\t')))


def test_thousands_that_cannot_be_decimals_are_read():
    amounts = ['1,200.5', '1.200,5', '1 200', "1'200'000.5", '1.200']
    frame = pd.DataFrame({'user': 'a', 'item': list('vwxyz'), 'qty': amounts})
    assert read_interactions(frame).values['amount'].tolist() == [
        1200.5,
        1200.5,
        1200,
        1200000.5,
        1.2,
    ]
