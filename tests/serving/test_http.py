import json
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.settings import BUILT_IN_MODELS
from tests.helpers import clustered_frame, marked_up_shop
from tests.servers import Client, serving
from tests.test_devices import small_settings

RUN = Path('run')


@pytest.fixture(scope='module')
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp('shop')
    return marked_up_shop(out=folder), folder


@pytest.fixture(scope='module')
def client(shop):
    with serving(shop[1]) as client:
        yield client


@pytest.fixture(scope='module')
def follower(tmp_path_factory):
    """One server for many models, which are saved into its folder in turn."""
    folder = tmp_path_factory.mktemp('follower')
    Recommender('pop', verbose=False).fit(clustered_frame(), out=folder)
    with serving(folder) as client:
        client.folder = folder
        yield client


@pytest.mark.parametrize('name', BUILT_IN_MODELS)
def test_python_the_commands_and_http_agree(frame, follower, recdcl, name):
    settings = small_settings(name) | {'epochs': 1, 'split': 'none', 'verbose': False}
    rec = Recommender(**settings).fit(frame)
    rec.save(follower.folder, overwrite=True)
    follower.model.refresh()
    pairs = frame[::90]
    pairs.to_csv('pairs.csv', index=False)
    for ask, command, body in [
        (
            lambda: rec.recommend('u1', 5),
            'recommend --user u1 -k 5',
            {'user': 'u1', 'k': 5},
        ),
        (
            lambda: rec.recommend_from_items('g1-1'),
            'recommend --item g1-1',
            {'history': ['g1-1']},
        ),
        (
            lambda: rec.recommend('u1', events='g2-1'),
            'recommend --user u1 --item g2-1',
            {'user': 'u1', 'history': ['g2-1']},
        ),
        (lambda: rec.similar_items('g1-1'), 'similar --item g1-1', {'item': 'g1-1'}),
        (
            lambda: rec.predict(pairs),
            'score pairs.csv',
            {'pairs': pairs.to_dict('records')},
        ),
        (
            lambda: rec.explain('u1', 'g1-1'),
            'explain --user u1 --item g1-1',
            {'user': 'u1', 'item': 'g1-1'},
        ),
    ]:
        verb, *flags = command.split()
        printed, served = (
            recdcl(verb, follower.folder, *flags, '--json'),
            follower.ask(f'/{verb}', **body),
        )
        try:
            expected = (
                ask().filter(['item', 'score', 'contribution']).to_dict('records')
            )
        except UnsupportedError:
            assert (printed.code, served.status_code) == (2, 400)
            continue
        for answer in (printed.json, served.json()):
            rows = next(v for v in answer.values() if isinstance(v, list))
            assert [{key: row[key] for key in expected[0]} for row in rows] == expected


def test_batches_rules_and_strangers(shop, client):
    rules = {
        'k': 2,
        'deny': {'u1': ['g1-1']},
        'where': ['shelf=a'],
        'on_unknown': 'popular',
    }
    results = client.ask('/recommend', users=['u1', 'nobody'], **rules).json()[
        'results'
    ]
    expected = shop[0].recommend(['u1', 'nobody'], **rules)
    assert [
        [r['user'], i['item'], r['source']] for r in results for i in r['items']
    ] == expected[['user', 'item', 'source']].to_numpy().tolist()
    histories = {'a': [{'item': 'g2-1', 'time': '2024-01-01'}], 'b': ['unheard of']}
    answer = client.ask('/recommend', histories=histories, allow={'a': []}).json()
    assert [(r['source'], len(r['items'])) for r in answer['results']] == [
        ('model', 0),
        ('popular', 10),
    ]
    assert 'unheard of' in answer['notes'][0]
    assert client.ask('/recommend').json()['source'] == 'popular'
    assert (
        client.ask('/score', user='u1', items=['?']).json()['scores'][0]['score']
        is None
    )
    assert set(client.get('/openapi.json').json()['paths']) >= {
        '/recommend',
        '/similar',
        '/score',
        '/explain',
        '/health',
    }


@pytest.mark.parametrize(
    ('path', 'body', 'status', 'cause'),
    [
        ('/recommend', {'user': 'nobody'}, 404, "Unknown user 'nobody'"),
        ('/recommend', {'usr': 'u1'}, 422, 'usr: Extra'),
        ('/recommend', {'user': 'u1', 'k': 1001}, 422, 'k: .*1000'),
        ('/recommend', {'user': 'u1', 'k': '5'}, 422, 'k: .*integer'),
        ('/recommend', {'users': ['u1'] * 101}, 422, 'users: .*100'),
        ('/recommend', {'user': 'u1', 'deny': [1] * 10_001}, 422, 'deny: .*10000'),
        ('/recommend', {'user': 'u1', 'users': ['u1']}, 422, 'or else'),
        ('/recommend', {'user': 'u1', 'where': ['size=9']}, 400, 'item column'),
        (
            '/recommend',
            {'history': [{'item': 'g1-1', 'time': 'soon'}]},
            400,
            'not a date',
        ),
        ('/recommend', '{"user": "u1", "popularity": NaN}', 422, 'finite'),
        ('/recommend', '{"user": ', 422, 'JSON'),
        ('/recommend', '[]', 422, 'body'),
        ('/recommend', '[' * 100_000, 400, 'parsing'),
        ('/recommend', b'\xff\xfe\xff', 400, 'parsing'),
        ('/recommend', ' ' * (1 << 20) + '{}', 413, '1,048,576 bytes'),
        ('/recommend', [b' ' * (1 << 19)] * 3, 413, 'limit'),
        ('/similar', {}, 422, 'one of item and user'),
        ('/score', {'user': 'u1'}, 422, 'pairs, or else'),
        ('/explain', {'user': 'u1', 'item': 7}, 404, 'Unknown item 7'),
        ('/nowhere', {}, 404, 'openapi'),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_mistake_gets_a_4xx_that_names_the_cause(client, path, body, status, cause):
    data = (
        json.dumps(body)
        if isinstance(body, dict)
        else iter(body)
        if isinstance(body, list)
        else body
    )
    response = client.post(path, data=data)
    assert response.status_code == status
    assert re.search(cause, response.json()['error'])


def test_without_the_token_only_health_answers(shop):
    with serving(shop[1], token='s3cret', local_only=False) as client:
        paths = {*client.get('/openapi.json', auth=('', 's3cret')).json()['paths']}
        for path in paths - {'/health'} | {
            '/',
            '/page.js',
            '/openapi.json',
            '/health/../',
        }:
            for headers in (
                {},
                {'Authorization': 'Bearer s3cre'},
                {'Authorization': 'Basic é'},
            ):
                assert client.get(path, headers=headers).status_code == 401
                assert client.post(path, json={}, headers=headers).status_code == 401
        assert client.get('/health').json()['status'] == 'ok'
        client.headers['Authorization'] = 'Bearer s3cret'
        assert len(client.ask('/recommend', user='u1').json()['items']) == 10


def test_on_loopback_another_sites_name_is_refused(client):
    for host, status in (
        ('shop.example', 403),
        ('localhost:80', 200),
        ('[::1]:80', 200),
    ):
        assert client.get('/', headers={'Host': host}).status_code == status


def test_another_address_needs_a_token(recdcl, monkeypatch):
    monkeypatch.delenv('RECDCL_TOKEN', raising=False)
    result = recdcl('serve', 'no-such-folder', '--host', '0.0.0.0')
    assert result.code == 2
    assert re.search('RECDCL_TOKEN.*--no-token', result.err)


def test_new_models_are_taken_up_under_load_and_damaged_ones_are_not(frame):
    models = [Recommender(name, verbose=False).fit(frame) for name in ('pop', 'ease')]
    lists = [rec.recommend('u1')['item'].tolist() for rec in models]
    models[0].save(RUN)
    with serving(RUN, num_threads=2) as client, ThreadPoolExecutor(4) as pool:

        def ask(_=None):
            with Client(client.address) as own:
                return [
                    row['item']
                    for row in own.ask('/recommend', user='u1').json()['items']
                ]

        answers = pool.map(ask, range(100))
        for rec in models * 3:
            rec.save(RUN, overwrite=True)
            client.model.refresh()
        assert all(answer in lists for answer in answers)

        models[0].save(RUN, overwrite=True)
        whole = (tensors := next(RUN.glob('*.safetensors'))).read_bytes()
        tensors.write_bytes(whole[:-9])
        client.model.refresh()
        assert (ask(), client.get('/health').json()['stale']) == (lists[1], True)
        tensors.write_bytes(whole)
        client.model.refresh()
        assert (ask(), client.get('/health').json()['stale']) == (lists[0], False)


@pytest.mark.skipif(sys.platform == 'win32', reason='needs SIGINT')
def test_the_command_serves_follows_its_folder_and_ends_at_ctrl_c(frame):
    rec = Recommender('ease', verbose=False).fit(frame, out=RUN)
    command = [sys.executable, '-m', 'pyg_recdcl', 'serve', 'run', '--port', '0']
    environment = os.environ | {'RECDCL_TOKEN': 's3cret'}
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=environment
    ) as server:
        try:
            with Client(
                re.search(r'http://127.0.0.1:\d+', server.stderr.readline())[0]
            ) as client:
                assert client.ask('/recommend', user='ann').status_code == 401
                client.auth = '', 's3cret'
                rec.update(pd.DataFrame({'user': ['ann'], 'item': ['g1-1']})).save(RUN)
                lines = [server.stderr.readline() for _ in range(4)]
                assert 'POST /recommend 401' in lines[1]
                assert 'Took up' in lines[2]
                assert '+1.' in lines[3]
                assert (
                    client.ask('/recommend', user='ann').json()['items'][0]['item'][:2]
                    == 'g1'
                )
            server.send_signal(signal.SIGINT)
            assert 'Traceback' not in server.communicate(timeout=30)[1]
        finally:
            server.kill()
