import gzip
import hashlib
import io
import json
import shutil
import subprocess
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pooch
import pytest
import requests
import torch
import urllib3

from pyg_recdcl.data import KCore
from pyg_recdcl.data.edges import RATES, REV_RATES
from pyg_recdcl.datasets import (
    AmazonReviews,
    Beauty,
    Demo,
    Food,
    Gowalla,
    MovieLens,
    Yelp,
    base,
    download,
)
from pyg_recdcl.datasets.reading import read_products
from pyg_recdcl.errors import DownloadError, InputError
from pyg_recdcl.io.items.reader import read_items

LISTS = b'u1 a b\nu2 b c d\n'


class Tiny(Beauty):
    published_counts = (2, 4, 5)
    files = (
        download.RemoteFile(
            'https://example.invalid/data/tiny.txt',
            f'sha256:{hashlib.sha256(LISTS).hexdigest()}',
        ),
    )


@pytest.fixture
def server(monkeypatch):
    """Answers on loopback with ``replies`` in turn, and repeats the last."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.paths.append(self.path)
            status, body, missing = server.replies[: len(server.paths)][-1]
            self.send_response(status)
            self.send_header('Content-Length', str(len(body) + missing))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *args):
            pass

    with HTTPServer(('127.0.0.1', 0), Handler) as server:
        server.paths = []
        monkeypatch.setenv('RECDCL_MIRROR', f'http://127.0.0.1:{server.server_port}')
        monkeypatch.setenv('no_proxy', '127.0.0.1')
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(pooch.core, 'time', SimpleNamespace(sleep=lambda _: None))


def place(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def test_a_download_is_retried_and_then_cached(server):
    server.replies = [(503, b'', 0), (200, LISTS[:5], 11), (200, LISTS, 0)]
    data = Tiny('root')[0]
    assert data['item'].raw_id == ['a', 'b', 'c', 'd']
    assert data[RATES].edge_index.tolist() == [[0, 0, 1, 1, 1], [0, 1, 1, 2, 3]]
    assert torch.equal(data[REV_RATES].edge_index, data[RATES].edge_index.flip(0))
    shutil.rmtree('root/beauty/raw')
    assert torch.equal(Tiny('root')[0][RATES].edge_index, data[RATES].edge_index)
    assert server.paths == ['/data/tiny.txt'] * 3
    assert {file.suffix or file.name for file in Path('root').rglob('*.*')} == {
        '.lock',
        '.json',
        '.safetensors',
    }


@pytest.mark.parametrize(
    ('reply', 'cause'),
    [
        ((404, b'', 0), 'answered 404'),
        ((200, b'\n<!DOCTYPE html><p>Sign in', 0), 'a web page'),
        ((200, LISTS[:7], 9), 'cut off'),
        ((200, LISTS.upper(), 0), 'published checksum'),
    ],
)
def test_a_failed_download_is_explained_and_leaves_nothing(server, reply, cause):
    server.replies = [reply]
    with pytest.raises(DownloadError, match=f'{cause}.*put it at .*raw.tiny.txt'):
        Tiny('root')
    assert list(Path('root').rglob('*')) == []


@pytest.mark.parametrize('reply', [(200, b'<html>', 0), (200, b'a,b,5,1\n', 9)])
def test_files_without_a_checksum_are_guarded_too(server, recdcl, reply):
    server.replies = [reply]
    result = recdcl('datasets', 'amazon-2014-Baby', '--root', 'root')
    assert result.code == 2
    assert 'ratings_Baby.csv' in result.err
    assert list(Path('root').rglob('*')) == []


def test_offline_the_error_says_where_to_put_the_file_and_that_works():
    with pytest.raises(DownloadError, match='could not be reached.*raw.Beauty.txt'):
        Beauty('root')
    for content, users in ((LISTS, 2), (LISTS + b'u3 a\n', 3)):
        place('root/beauty/raw/Beauty.txt', content)
        with pytest.warns(UserWarning, match='published ones hold'):
            assert Beauty('root')[0]['user'].num_nodes == users


@pytest.mark.parametrize(
    ('year', 'row'), [(2014, 'U{},I{}'), (2018, 'I{1},U{0}'), (2023, 'U{},I{}')]
)
def test_each_amazon_edition_has_its_own_column_order(server, year, row):
    pairs = [(u, i) for u in range(5) for i in range(6)] + [(9, 0)]
    body = ''.join(f'{row.format(*pair)},5.0,1400000000\n' for pair in pairs).encode()
    if year == 2023:
        body = gzip.compress(b'user_id,parent_asin,rating,timestamp\n' + body)
    server.replies = [(200, body, 0)]
    data = AmazonReviews('root', 'Baby', year)[0]
    assert data['user'].raw_id == ['U0', 'U1', 'U2', 'U3', 'U4']
    assert data[RATES].time.tolist() == [1.4e9] * 30
    place('root/food/raw/Grocery_and_Gourmet_Food.csv', body)
    with pytest.warns(UserWarning, match='published checksum'):
        Food('root')


@pytest.mark.parametrize(
    ('name', 'member', 'sep'),
    [('ml-100k', 'u.data', '\t'), ('ml-1m', 'ratings.dat', '::')],
)
def test_movielens_is_read_from_its_archive(name, member, sep):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, 'w') as archive:
        archive.writestr(f'{name}/{member}', '7 3 5 99\n7 4 1 98\n'.replace(' ', sep))
    place(f'root/{name}/raw/{name}.zip', packed.getvalue())
    with pytest.warns(UserWarning, match='published'):
        dataset = MovieLens('root', name, pre_transform=KCore(1))
    assert dataset[0]['item'].raw_id == ['3', '4']
    assert dataset[0][RATES].time.tolist() == [99, 98]
    assert dataset.read(min_rating=4).items.tolist() == ['3']


@pytest.mark.parametrize(
    ('cls', 'folder'), [(Beauty, 'beauty'), (Yelp, 'yelp2018'), (Gowalla, 'gowalla')]
)
def test_the_real_files_have_the_published_counts(shared, cls, folder):
    for file in (shared / folder).iterdir():
        place(f'root/{cls.name}/raw/{file.name}', file.read_bytes())
    data = cls('root')[0]
    counts = data['user'].num_nodes, data['item'].num_nodes, data[RATES].num_edges
    assert counts == cls.published_counts


def test_the_demo_is_seeded_and_called_synthetic():
    tables = [Demo(seed=seed).table for seed in (0, 0, 1)]
    assert tables[0].checksum() == tables[1].checksum() != tables[2].checksum()
    assert 'synthetic' in tables[0].report.notes[0]


def test_a_processed_dataset_of_format_1_still_opens():
    shutil.copytree(Path(__file__).parents[1] / 'formats' / 'v1' / 'datasets', 'root')
    data = Gowalla('root')[0]
    assert data['item'].raw_id == ['a', 'b', 'c']
    assert data[RATES].edge_index.tolist() == [[0, 0, 1, 1], [0, 1, 1, 2]]
    assert data[RATES].part.tolist() == [0, 0, 0, 2]


@pytest.mark.parametrize(
    ('year', 'write', 'keys'),
    [
        (2014, repr, 'asin brand categories'),
        (2018, json.dumps, 'asin brand category'),
        (2023, json.dumps, 'parent_asin store categories'),
    ],
)
def test_amazon_metadata_is_fetched_when_asked_for(server, year, write, keys):
    pairs = [(f'u{u}', f'00{i}') for u in range(5) for i in range(5)]
    rows = [','.join(pair[:: -1 if year == 2018 else 1]) + ',5,9\n' for pair in pairs]
    path = [['Baby', 'Toys']] if year == 2014 else ['Baby', 'Toys']
    products = [
        {'title': "Tom's &amp; Co", **dict(zip(keys.split(), [asin, 'Acme', path]))}
        for asin in ('001', 'outside')
    ]
    metadata = gzip.compress('\n'.join(map(write, products)).encode())
    server.replies = [(200, ''.join(rows).encode(), 0), (200, metadata, 0)]
    dataset = AmazonReviews('root', 'Baby', year)
    assert len(server.paths) == 1
    table = dataset.read_items()
    assert table.ids.tolist() == ['001']
    assert table.columns == {
        'title': ["Tom's & Co"],
        'brand': [('Acme',)],
        'categories': [('Baby', 'Toys')],
    }
    assert list(dataset.read_items('brand').columns) == ['brand']
    assert len(server.paths) == 2
    place(Path(dataset.raw_dir, Path(server.paths[1]).name), b"dict(asin='001')")
    with pytest.raises(InputError, match='Line 1: it does not describe a product'):
        dataset.read_items()


@pytest.mark.filterwarnings('ignore:The files in')
@pytest.mark.parametrize(
    ('name', 'ratings', 'films', 'line'),
    [
        ('ml-100k', 'u.data', 'u.item', '7|Léon (1994)|||x|0|1|1' + '|0' * 16),
        ('ml-1m', 'ratings.dat', 'movies.dat', '7::Léon (1994)::Action|Adventure'),
    ],
)
def test_movielens_has_its_films_in_the_archive(name, ratings, films, line):
    content = io.BytesIO()
    with zipfile.ZipFile(content, 'w') as archive:
        archive.writestr(f'{name}/{ratings}', '1\t7\t5\t9\n1\t8\t5\t9\n')
        archive.writestr(f'{name}/{films}', line.encode('latin-1'))
    place(f'root/{name}/raw/{name}.zip', content.getvalue())
    table = MovieLens('root', name).read_items()
    assert table.titles == ['Léon (1994)']
    assert table.columns['genres'] == [('Action', 'Adventure')]
    assert table.columns['year'].tolist() == [1994]


def test_the_demo_has_metadata_and_beauty_has_none(recdcl):
    found = recdcl('inspect', 'demo', '--items', 'metadata', '--json').json
    assert found['item_table']['matched'] == 360
    assert list(found['item_table']['kinds'].values()) == ['text', *['category'] * 2]
    place('root/beauty/raw/tiny.txt', LISTS)
    with pytest.raises(InputError, match='renumbered'):
        Tiny('root').read_items()


def test_a_cut_off_download_is_caught_where_urllib3_would_not(server, monkeypatch):
    start = urllib3.HTTPResponse.__init__

    def lenient(self, *args, **kwargs):  # As in urllib3 1.26.
        start(self, *args, **kwargs | {'enforce_content_length': False})

    monkeypatch.setattr(urllib3.HTTPResponse, '__init__', lenient)
    server.replies = [(200, b'a,b,5,1\n', 9)]
    with pytest.raises(DownloadError, match='cut off'):
        AmazonReviews('root', 'Baby', 2014)


def test_a_refused_certificate_is_named(monkeypatch):
    def refuse(*_):
        raise requests.exceptions.SSLError

    monkeypatch.setattr(download, '_fetch', refuse)
    advice = 'certificate.*expired.*RECDCL_MIRROR.* /datasets/movielens/ml-100k.zip'
    with pytest.raises(DownloadError, match=advice):
        MovieLens('root')


def test_a_script_is_no_title():
    script = 'var aPageStart = (new Date()).getTime();\nvar ue_t0=ue_t0||+new Date();'
    titles = {'a': script, 'b': 'Time to get tea'}
    lines = [
        json.dumps({'asin': a, 'title': t, 'brand': 'B'}) for a, t in titles.items()
    ]
    Path('meta.json').write_text('\n'.join(lines))
    table = read_items(read_products(Path('meta.json'), pd.Index(['a', 'b'])))
    assert table.titles == ['', 'Time to get tea']
    assert table.columns['brand'] == [('B',), ('B',)]


def test_a_category_without_a_5_core_is_explained():
    with pytest.raises(InputError, match='no 5-core of Appliances'):
        AmazonReviews('root', 'Appliances', 2023)


_READ_WITHOUT_POOCH = """
import sys
sys.modules['pooch'] = sys.modules['platformdirs'] = None  # Importing them now fails.
import pyg_recdcl.cli
from pyg_recdcl import Recommender
from pyg_recdcl.datasets import Beauty
Beauty.published_counts = None  # The checksum is compared instead.
print(Beauty().table.counts()['interactions'])
"""


def test_files_that_are_present_are_read_without_pooch():
    raw = Path('datasets/beauty/raw')
    raw.mkdir(parents=True)
    (raw / Beauty.files[0].name).write_bytes(LISTS)
    command = [sys.executable, '-c', _READ_WITHOUT_POOCH]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout.split() == ['5'], result.stderr
    assert 'do not have the published checksum' in result.stderr


def test_outside_a_checkout_the_root_is_poochs_cache(monkeypatch, tmp_path):
    expected = pooch.os_cache('pyg-recdcl')
    monkeypatch.delenv('RECDCL_DATASETS')
    monkeypatch.setattr(base, '__file__', str(tmp_path / 'a/b/base.py'))
    monkeypatch.setitem(sys.modules, 'pooch', None)
    assert base.default_root() == expected


@pytest.mark.parametrize('algorithm', ['md5', 'sha256'])
def test_a_checksum_matches_only_its_own_file(algorithm):
    path, digest = Path('tiny.txt'), hashlib.new(algorithm, LISTS).hexdigest()
    file = download.RemoteFile(Tiny.files[0].url, f'{algorithm}:{digest}')
    path.write_bytes(LISTS)
    assert file.matches(path)
    path.write_bytes(LISTS[:-1])
    assert not file.matches(path)
