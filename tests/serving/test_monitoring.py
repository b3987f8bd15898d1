import logging
import re
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pyg_recdcl import Recommender
from pyg_recdcl.store.saves import roll_back
from tests.helpers import shop_log
from tests.servers import serving

RUN, LOG = Path('run'), shop_log(60)


@pytest.fixture
def rec():
    return Recommender('ease', verbose=False).fit(LOG, out=RUN)


def scrape(client):
    """Each sample's value, by its name and the values of its labels."""
    return {
        (sample.name.removeprefix('recdcl_'), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(client.get('/metrics').text)
        for sample in family.samples
    }


def test_health_and_metrics_follow_updates_rollbacks_and_damage(rec):
    with serving(RUN) as client:
        first = client.get('/health').json()
        latest = LOG['timestamp'].max() + 60
        rec.update(LOG[:1].assign(timestamp=latest))
        updates = rec.report_['updates']
        updates[0]['check'] = {'users': 90, 'recall': {'model': 0.1, 'pop': 0.4}}
        updates *= 40
        rec.save(RUN)
        client.model.refresh()
        health, figures = client.get('/health').json(), scrape(client)
        assert [check['update'] for check in health['checks']] == [*range(11, 41)]
        assert 'behind all-time best-sellers' in health['warning']
        assert figures['model_info', 'ease', health['version']] == 1
        assert ('model_info', 'ease', first['version']) not in figures
        assert figures['check_recall', 'pop'] == 0.4
        assert figures['model_behind',] == figures['reloads_total',] == 1
        age = figures['data_age_seconds',]
        assert age == pytest.approx(time.time() - latest, abs=60)

        roll_back(RUN)
        client.model.refresh()
        assert client.get('/health').json() == first | {'loaded': 3}

        Recommender('pop', verbose=False).fit(LOG).save(RUN, overwrite=True)
        for file in RUN.glob('*.safetensors'):
            file.write_bytes(b'')
        client.model.refresh()
        figures = scrape(client)
        assert figures['failed_reloads_total',] == figures['model_stale',] == 1
        assert figures['model_behind',] == 0


def test_requests_are_logged_and_counted_without_ids(rec, caplog, monkeypatch):
    caplog.set_level(logging.INFO, 'pyg_recdcl.requests')
    ann = 'ANN'
    with serving(RUN, token='s3cret') as client:
        assert client.get('/metrics').status_code == 401
        client.auth = '', 's3cret'
        client.ask(f'/recommend?user={ann}', user='u17')
        client.ask('/recommend', user=ann)
        client.request(ann, f'/users/{ann}')
        engine = client.model.current.engine
        monkeypatch.setattr(engine, 'known_items', lambda users: {}[users[0]])
        assert client.ask('/history', user=ann).status_code == 500
        figures = scrape(client)
    records = [r for r in caplog.records if r.name == 'pyg_recdcl.requests']
    line = r'\d{4}-\S+\+00:00 (.*) \d+\.\d ms'
    assert [
        re.fullmatch(line, r.message)[1] for r in records if r.levelname == 'INFO'
    ] == [
        'GET /health 200',
        'GET /metrics 401',
        'POST /recommend 200',
        'POST /recommend 404',
        'other other 404',
        'POST /history 500',
        'GET /metrics 200',
    ]
    assert 'KeyError in /history' in caplog.text
    assert not re.search('ANN|u17', caplog.text + str(figures))
    assert figures['requests_total', '/recommend', '200'] == 1
    assert figures['request_duration_seconds_count', 'other', '404'] == 1
