from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments import plot_replay, replay
from pyg_recdcl.experiments.replaying import advice, mean_recall
from tests.helpers import DAY, clustered_frame, news_log

NEWS = news_log()
QUICK = {
    'model': 'recdcl',
    'embedding_dim': 8,
    'epochs': 0,
    'regularization': 5.0,
    'verbose': False,
}
CUT = np.quantile(NEWS['timestamp'], 0.9, method='lower')


@pytest.fixture(scope='module')
def table():
    return replay(NEWS, horizon='1d', **QUICK)


def test_a_replay_is_what_a_nightly_job_would_have_seen(table):
    rec = Recommender(horizon='1d', **QUICK).fit(NEWS[NEWS['timestamp'] <= CUT])
    for start in CUT + DAY * np.arange(len(table)):
        rec.update(NEWS[NEWS['timestamp'].between(start, start + DAY, 'right')])
    checks = [update['check'] for update in rec.report_['updates']]
    assert table['updated'].tolist() == [c['recall']['model'] for c in checks]
    assert table['users'].tolist() == [c['users'] for c in checks]
    assert table.index[0] == pd.Timestamp(CUT, unit='s')


def test_a_model_left_alone_starts_level_and_knows_no_later_article(table):
    assert table['left alone'].iloc[0] == table['updated'].iloc[0] > 0
    assert (table['left alone'].iloc[2:] == 0).all()
    assert table['trained anew'].isna().tolist() == [True] * 3 + [False] * 4


def test_the_picture_has_a_line_for_each_column(table):
    (legend,) = plot_replay(table).legends
    assert [text.get_text() for text in legend.get_texts()] == list(table)[1:]


def planted(left_alone, anew):
    lines = {'updated': 0.5, 'left alone': left_alone, 'trained anew': anew, 'pop': 0.6}
    table = pd.DataFrame({'users': 30, **lines})
    table.attrs['every'] = '1d'
    return table


def test_the_advice_names_the_span_that_costs_recall():
    lists, updating, training = advice(
        planted([0.5, 0.5, 0.49, 0.2], [None] * 3 + [0.6])
    )
    assert 'pop, has 60.0%. Try --horizon 1d' in lists
    assert 'after 3 periods: update at least that often' in updating
    assert 'after 3 periods, it has 60.0%' in training and 'train anew' in training
    _, updating, training = advice(planted([0.5, 0.2, 0.8, 0.5], [None] * 3 + [0.51]))
    assert 'one update in 4 periods would have been enough' in updating
    assert 'updates alone are enough' in training


def test_a_few_lists_give_no_advice():
    (text,) = advice(planted([0.5, 0.2], None).assign(users=14))
    assert 'only 28 could be scored' in text


def test_the_command_writes_the_table_and_the_picture(recdcl):
    NEWS.to_csv('news.csv', index=False)
    flags = '--model recent-pop --every 2d --periods 2 --no-retrain --out out --json -q'
    found = recdcl('replay', 'news.csv', *flags.split()).json
    written = pd.read_csv('out/replay.csv')
    assert len(found['periods']) == len(written) == 2
    assert found['recall'] == pytest.approx(mean_recall(written.set_index('start')))
    assert Path('out/replay.png').read_bytes().startswith(b'\x89PNG')


@pytest.mark.parametrize(
    ('source', 'arguments', 'message'),
    [
        (clustered_frame(), {}, 'time'),
        (NEWS, {'every': 2}, 'needs a unit'),
        (NEWS, {'periods': 0}, 'at least 1'),
        (NEWS, {'split': 'random'}, 'cuts the log by time itself'),
        (NEWS.assign(timestamp=NEWS['timestamp'].clip(upper=CUT)), {}, 'No event'),
    ],
)
def test_a_replay_that_cannot_be_made_is_refused(source, arguments, message):
    with pytest.raises(InputError, match=message):
        replay(source, verbose=False, **arguments)
