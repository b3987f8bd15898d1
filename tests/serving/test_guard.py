"""What the server keeps from strangers, and how cheaply it refuses."""

import json
import socket
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from pyg_recdcl import Recommender
from tests.helpers import clustered_frame
from tests.servers import serving

KEYS = [f'{n:x}' for n in range(90_000)]


@pytest.fixture(scope='module')
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp('shop')
    Recommender('pop', verbose=False).fit(clustered_frame(), out=folder)
    with serving(folder) as client:
        client.folder = folder
        yield client


@pytest.mark.parametrize(
    'name',
    [
        'X-Forwarded-For',
        'X-Forwarded-Host',
        'Forwarded',
        'Via',
        'X-Real-IP',
        'CF-Connecting-IP',
    ],
)
def test_without_a_token_a_proxy_gets_only_health(client, name):
    headers = {name: 'proxy'}
    refused = client.post('/history', json={'user': 'u1'}, headers=headers)
    assert (refused.status_code, 'RECDCL_TOKEN' in refused.text) == (403, True)
    assert 'checks' not in client.get('/health', headers=headers).json()
    assert 'checks' in client.get('/health').json()


def test_nginx_is_known_without_any_header_of_its_own(client):
    for header, status in ((b'Connection: close\r\n', b'403'), (b'', b'200')):
        port = urlsplit(client.address).port
        with socket.create_connection(('127.0.0.1', port)) as line:
            line.sendall(b'GET /rules HTTP/1.0\r\nHost: 127.0.0.1\r\n%s\r\n' % header)
            assert line.recv(100).split()[1] == status


def test_with_a_token_a_proxy_is_served_and_only_its_holder_sees_checks(client):
    with serving(client.folder, token='s3cret', local_only=False) as guarded:
        guarded.headers['X-Forwarded-For'] = 'proxy'
        assert 'checks' not in guarded.get('/health').json()
        guarded.headers['Authorization'] = 'Bearer s3cret'
        assert 'checks' in guarded.get('/health').json()
        assert guarded.ask('/history', user='u1').status_code == 200


def test_health_tells_of_damaged_rules(client):
    rules = Path(client.folder, 'rules.json')
    rules.write_text('{')
    client.model.refresh()
    health = client.get('/health').json()
    assert (health['stale_rules'], 'rules.json' in health['warning']) == (True, True)
    assert 'recdcl_rules_stale 1' in client.get('/metrics').text
    rules.unlink()
    client.model.refresh()
    assert client.get('/health').json()['stale_rules'] is False


@pytest.mark.parametrize(
    ('path', 'body'),
    [
        ('/recommend', {'histories': dict.fromkeys(KEYS[:100], [[]] * 3300)}),
        ('/recommend', {'histories': dict.fromkeys(KEYS[:100], [{}] * 3300)}),
        ('/recommend', {'histories': dict.fromkeys(KEYS, 0)}),
        (
            '/recommend',
            {'histories': {key: [dict.fromkeys(KEYS[:30])] for key in KEYS[:1000]}},
        ),
        ('/recommend', {'history': [dict.fromkeys(KEYS, 0)]}),
        ('/recommend', {'deny': dict.fromkeys(KEYS[:30], [[]] * 10_000)}),
        ('/recommend', {'where': dict.fromkeys(KEYS, ())}),
        ('/recommend', dict.fromkeys(KEYS, 0)),
        ('/score', {'pairs': [dict.fromkeys(KEYS[:15], 0)] * 10_000}),
    ],
    ids=lambda value: value if isinstance(value, str) else '',
)
def test_a_large_malformed_body_is_refused_at_once(client, path, body):
    data, started = json.dumps(body, separators=(',', ':')), time.process_time()
    assert client.post(path, data=data).status_code == 422
    assert time.process_time() - started < 2
