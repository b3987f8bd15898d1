"""A random log reads back the same from each shape, and damage is explained."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pyg_recdcl._pairs import number_pairs
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions
from pyg_recdcl.io.formats import bulk, delimited
from pyg_recdcl.io.items.reader import read_items

QUICK = settings(
    max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
SEEDS, SEPARATORS = st.integers(0, 10**6), st.sampled_from(',;\t|')
STYLES = st.sampled_from(['{}', 'B00{}X', '0{}7', 'Café {}'])
SAVED = st.tuples(
    st.sampled_from(['utf-8', 'utf-8-sig', 'utf-16']),
    st.sampled_from(['\n', '\r\n']),
    st.sampled_from(['', 'Sales report\n', 'Sales report\n\n']),
)


def random_log(seed, style='i{}'):
    rng = np.random.default_rng(seed)
    rows = [
        (f'u{user}', style.format(item + 100), rng.integers(1, 6))
        for user in range(rng.integers(20, 40))
        for item in rng.choice(18, rng.integers(1, 8), replace=False)
    ]
    return pd.DataFrame(rows, columns=['user', 'item', 'rating'])


def save(text, saved=('utf-8', '\n', '')):
    encoding, line_end, title = saved
    Path('data').write_bytes((title + text).replace('\n', line_end).encode(encoding))
    return 'data'


def pairs(frame):
    return sorted(zip(frame['user'], frame['item']))


def assert_reads_back(log, source, **options):
    assert pairs(read_interactions(source, **options).to_frame()) == pairs(log)


@QUICK
@given(
    SEEDS,
    STYLES,
    SEPARATORS,
    SAVED,
    st.sampled_from(['', '0', '0.0', 'NA', '-', '?', '99', '-1']),
    st.booleans(),
)
def test_a_matrix(seed, style, sep, saved, filler, is_transposed):
    log = random_log(seed, style)
    matrix = log.pivot(index='user', columns='item', values='rating')
    text = (matrix.T if is_transposed else matrix).to_csv(sep=sep, na_rep=filler)
    assert_reads_back(log, save(text, saved))
    assert_reads_back(log[log['rating'] > 3], 'data', min_rating=4)


LIST_SPELLINGS = [
    *(sep.join for sep in (',', ', ', ';', '|')),
    json.dumps,
    str,
    lambda ids: str(tuple(ids)),
    lambda ids: str(np.array(ids)),
    lambda ids: '{' + ','.join(ids) + '}',
    lambda ids: 'c(' + json.dumps(ids)[1:-1] + ')',
]


@QUICK
@given(
    SEEDS,
    STYLES,
    SEPARATORS,
    SAVED,
    st.sampled_from(LIST_SPELLINGS),
    st.sampled_from(['items', 'product']),
)
def test_lists_in_cells(seed, style, sep, saved, spell, name):
    log = random_log(seed, style)
    cells = log.groupby('user')['item'].agg(lambda ids: spell(list(ids))).rename(name)
    assert_reads_back(log, save(cells.to_csv(sep=sep), saved))


@QUICK
@given(SEEDS, SEPARATORS, SAVED, st.booleans(), st.booleans())
def test_lines_of_items(seed, sep, saved, has_users, is_padded):
    log = random_log(seed)
    rows = [
        [user] * has_users + list(ids)
        for user, ids in log.groupby('user', sort=False)['item']
    ]
    rows = [row + [''] * (8 - len(row)) * is_padded for row in rows]
    if not has_users:
        log['user'] = (log['user'].str[1:].astype(int) + 1).astype(str)
    assert_reads_back(log, save(''.join(sep.join(row) + '\n' for row in rows), saved))


NESTINGS = [
    lambda user, ids: {'user': {'id': user}, 'items': ids},
    lambda user, ids: {
        'context': {'userId': user},
        'lines': [{'sku': i, 'qty': 1} for i in ids],
    },
    lambda user, ids: {
        'customer_id': user,
        'orders': [{'cart': [{'product': {'id': i}}]} for i in ids],
    },
]


@QUICK
@given(SEEDS, STYLES, st.sampled_from(NESTINGS), st.booleans())
def test_nested_records(seed, style, nest, as_lines):
    log = random_log(seed, style)
    records = [nest(user, list(ids)) for user, ids in log.groupby('user')['item']]
    text = (
        '\n'.join(map(json.dumps, records))
        if as_lines
        else json.dumps({'data': records}, indent=1)
    )
    assert_reads_back(log, save(text))


@QUICK
@given(
    SEEDS,
    SEPARATORS,
    SAVED,
    st.sampled_from(
        [
            '%Y-%m-%d %H:%M:%S',
            '%Y-%m-%dT%H:%M:%SZ',
            '%d.%m.%Y %H:%M',
            '%m/%d/%Y %I:%M %p',
            '%d %b %Y %H:%M',
            None,
        ]
    ),
)
def test_a_log_with_times_and_amounts(seed, sep, saved, spelling):
    log = random_log(seed).rename(columns={'rating': 'quantity'})
    seconds = 1_704_067_200 + 60 * np.random.default_rng(seed).integers(
        500_000, size=len(log)
    )
    dates = (
        pd.to_datetime(seconds, unit='s').strftime(spelling) if spelling else seconds
    )
    text = log.assign(date=dates).to_csv(sep=sep, index=False)
    table = read_interactions(save(text, saved), with_time=True)
    assert table.time.tolist() == seconds.tolist()
    assert table.values['amount'].tolist() == log['quantity'].tolist()


def outcome(source):
    try:
        table = read_interactions(source)
    except InputError as error:
        return str(error)
    return table.to_frame().to_numpy().tolist(), table.report


@settings(QUICK, max_examples=150)
@given(
    st.lists(
        st.lists(st.text('ab ,"\n', max_size=3), min_size=3, max_size=3), max_size=6
    ),
    st.sampled_from([',', '\t', ' ', '::']),
    st.booleans(),
)
def test_bulk_parsing_equals_reading_line_by_line(rows, sep, is_quoted):
    rows = [['user', 'item', 'text'], ['x', 'y', 'z'], *rows]
    text = ''.join(sep.join(row) + '\n' for row in rows)
    if is_quoted and len(sep) == 1:
        csv.writer(file := io.StringIO(), delimiter=sep, lineterminator='\n').writerows(
            rows
        )
        text = file.getvalue()
    with patch.object(bulk, '_BLOCK', 16):
        quick = outcome(save(text))
    with patch.object(delimited, 'read_bulk', lambda *_: None):
        assert quick == outcome('data')


def test_an_ordinary_file_is_not_read_line_by_line(monkeypatch):
    monkeypatch.delattr(delimited, '_records')
    log = random_log(0, 'Tea, "no. {}"')
    assert_reads_back(
        log,
        save(log.to_csv(index=False), ('utf-16', '\r\n', 'Sales\n')),
        list_sep='none',
    )


@cache
def intact(kind):
    log, out = random_log(0)[:60], io.BytesIO()
    text = log.assign(date='2024-03-01').to_csv(index=False).encode()
    lists = log.groupby('user')['item'].agg(list)
    if kind == 'xlsx':
        log.to_excel(out)
    elif kind == 'feather':
        log.to_feather(out)
    elif kind == 'zip':
        with zipfile.ZipFile(out, 'w', zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo('a/log.csv'), text)
    elif kind == 'tar':
        with tarfile.open(fileobj=out, mode='w') as archive:
            member = tarfile.TarInfo('log.csv')
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text))
        return out.getvalue()[: 512 + len(text) + 600]
    texts = {
        'matrix': log.pivot(index='user', columns='item', values='rating').to_csv(),
        'cells': lists.to_csv(),
        'lines': '\n'.join(' '.join([user, *ids]) for user, ids in lists.items()),
        'json': log.to_json(orient='records'),
        'document': log.to_json(orient='split'),
        'nested': '\n'.join(json.dumps(NESTINGS[2](*own)) for own in lists.items()),
    }
    others = {
        'csv': text,
        'utf-16': text.decode().encode('utf-16'),
        'gzip': gzip.compress(text, mtime=0),
        'bzip2': bz2.compress(text),
        'xz': lzma.compress(text),
        'parquet': lists.reset_index().to_parquet(),
    }
    return out.getvalue() or others.get(kind) or texts[kind].encode()


KINDS = (
    'csv utf-16 matrix cells lines json document nested '
    'parquet feather xlsx gzip bzip2 xz zip tar'
)


@pytest.mark.parametrize('kind', KINDS.split())
@settings(QUICK, max_examples=15)
@given(
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 3),
            st.binary(max_size=3)
            | st.sampled_from([b'"', b'[', b'}', b',', b'\n', b':']),
        ),
        min_size=1,
        max_size=4,
    ),
    st.floats(0.2, 3),
)
def test_damaged_bytes_are_read_or_explained(kind, edits, kept):
    Path('data').write_bytes(content := intact(kind))
    assert len(read_interactions('data')) == 60
    for place, size, new in edits:
        at = int(place * len(content))
        content = content[:at] + new + content[at + size :]
    Path('data').write_bytes(content[: int(kept * len(content))])
    for read in (read_interactions, read_items):
        with suppress(InputError):  # Any other error fails the test.
            read('data')


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3))),
    st.sampled_from([1, 1 << 29]),
)
def test_pairs_are_numbered_by_their_first_rows(rows, scale):
    codes, is_first = number_pairs(scale * np.array(rows, dtype=int).reshape(-1, 2).T)
    distinct = list(dict.fromkeys(rows))
    assert codes.tolist() == list(map(distinct.index, rows))
    assert is_first.tolist() == [rows.index(row) == at for at, row in enumerate(rows)]
