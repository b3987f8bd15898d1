"""What a report advises, and whether its figures agree. Findings are planted in the
stored report, so that one fit serves every verdict."""

import copy
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.reporting import report
from tests.helpers import DAY, MARKUP, clustered_frame, shop_log
from tests.servers import browser_page, fits_the_width

LOG = shop_log().rename(columns={'user': "who's it"})
FOLDER = f"Ann's $shop; {MARKUP}"


@pytest.fixture(autouse=True)
def no_charts(monkeypatch):
    monkeypatch.setattr(
        'pyg_recdcl.reporting.page.line_chart', lambda *a, **k: 'data:,'
    )


@pytest.fixture(scope='module')
def fitted():
    rec = Recommender('recdcl', epochs=0, embedding_dim=8, verbose=False)
    return rec.fit(LOG, user_col="who's it")


@pytest.fixture
def shop(fitted):
    """A model that wins, on a log with few repeats."""
    shop = copy.deepcopy(fitted)
    plant(shop, 0.05, repeats=0.1)
    return shop


def plant(rec, lead, **facts):
    review = rec.report_['review']
    review.update(facts)
    review['lists']['recent-pop'].update(recall=[0.99, 0.1], lead=[lead, 0.02])


def advice(rec):
    return {step.title: step.command for step in report(rec, ids=False).advice}


def train(*flags):
    start = """recdcl train LOG --user-col 'who'"'"'s it'"""
    return ' '.join([start, *flags, '--out MODEL --overwrite'])


OWN = '--model recdcl', '--embedding-dim 8', '--epochs 0'


def assert_trains(command, *flags):
    assert sorted(shlex.split(command)) == sorted(shlex.split(train(*flags)))
    assert all(flag in command for flag in flags)


def test_a_winner_is_served_and_updated(shop):
    assert advice(shop) == {
        'Serve it': 'recdcl serve MODEL',
        'Update it as purchases come in': 'recdcl update MODEL NEW_EVENTS',
    }
    plant(shop, 0.05, repeats=0.3)
    assert_trains(advice(shop)['Add --repeats'], *OWN, '--repeats')


@pytest.mark.parametrize(
    ('lead', 'words'), [(0.01, 'cannot be told apart'), (-0.03, 'does worse')]
)
def test_a_tie_or_a_loss_keeps_the_best_simple_list(shop, lead, words):
    plant(shop, lead)
    assert re.match(f'The model {words}.*recent best-sellers', report(shop).verdict)
    simple, items, often = advice(shop).items()
    assert simple == ('Stay with the simple list', train('--model recent-pop'))
    assert (items[0], often[0]) == ('Give an item table', 'Update more often')
    assert_trains(items[1], *OWN, '--items ITEMS')
    assert_trains(often[1], *OWN, '--horizon 1d')


def test_a_horizon_is_the_pace_of_updates(shop):
    check = {'users': 900, 'recall': {'model': 0.4, 'pop': 0.3}}
    shop._fitted.report['horizon'] = {'span': 14 * DAY, 'valid': None, 'test': check}
    assert list(advice(shop)) == ['Serve it', 'Update it every 2w']
    check['recall']['model'] = 0.2
    assert_trains(advice(shop)['Update more often'], *OWN, '--horizon 1w')
    check['users'] = 29
    assert 'cannot be judged' in report(shop).verdict


def test_a_winner_that_has_fallen_behind_is_trained_anew(shop):
    check = {'users': 100, 'recall': {'model': 0.0, 'pop': 1.0}}
    added = {'users': 0, 'items': 0, 'interactions': 1, 'check': check}
    shop._fitted.report['updates'] = [
        added | {'data_until': 1.8e9 + 2.1 * DAY * n} for n in range(3)
    ]
    ((title, command),) = advice(shop).items()
    assert title == 'Train it anew'
    assert_trains(command, *OWN, '--horizon 2d')
    check['users'] = 9
    assert report(shop).warning is None


def test_too_few_lists_give_no_verdict(shop):
    plant(shop, 0.5, users=29)
    assert report(shop).verdict.endswith('takes 30 lists, and only 29 could be scored.')
    assert list(advice(shop)) == ['Stay with the simple list', 'Test more customers']


def test_a_log_too_small_to_score_is_not_sent_to_the_same_training():
    log = pd.DataFrame({'user': range(40), 'item': [1, 2] * 20})
    assert 'Test it' not in advice(Recommender('pop', verbose=False).fit(log))


def test_data_without_dates_or_titles():
    pairs = clustered_frame(num_users=200, num_groups=10)
    rec = Recommender('ease', verbose=False).fit(pd.concat([pairs, pairs[:400]]))
    page = report(rec)
    assert page.scope == ('The scores leave out repeats, which are 25% of the log.',)
    assert [step.title for step in page.advice] == ['Serve it', 'Add --repeats']
    rec.set_params(split='none').fit(pairs)
    command = 'recdcl train LOG --model ease --out MODEL --overwrite'
    assert advice(rec) == {'Test it': command}


def test_the_share_of_repeats_is_that_of_the_test_period(fitted):
    days = LOG['timestamp'].sort_values()
    cut = days.iloc[-fitted.report_['data']['split']['test']]
    before, after = (
        set(zip(rows["who's it"], rows['item']))
        for rows in (LOG[LOG['timestamp'] < cut], LOG[LOG['timestamp'] >= cut])
    )
    share = len(after & before) / len(after)
    assert fitted.report_['review']['repeats'] == pytest.approx(share)
    assert f'The scores leave out repeats: {share:.0%}' in report(fitted).scope[-1]


def test_the_lists_of_new_visitors_are_not_called_customers():
    rows = [
        (f's{n}', f'i{(n + at) % 30}', n * 9 + at) for n in range(300) for at in (0, 1)
    ]
    log = pd.DataFrame(rows, columns=['user', 'item', 'timestamp'])
    page = report(Recommender('pop', verbose=False).fit(log))
    assert 'of the items that visitors took next' in page.verdict
    text = ' '.join(page.html.split())
    assert "30 lists of 20 items, 30 for a new visitor's next item and 0 for" in text
    assert '<td>New visitors</td><td>30</td>' in text


def test_the_figures_agree_and_the_commands_run_in_a_browser(recdcl):
    LOG.to_csv('LOG', index=False)
    flags = '--user-col', "who's it", '--model', 'ease', '--out', FOLDER
    trained = recdcl('train', 'LOG', *flags)
    printed = recdcl('report', FOLDER).out
    with browser_page() as page:
        page.goto(Path('report.html').absolute().as_uri())
        assert all(fits_the_width(page, width) for width in (1280, 360))
        commands = page.locator('#advice code').all_inner_texts()
        assert page.locator('h2').last.inner_text() == 'What to do next'
        scope, counts = page.inner_text('#scope'), page.inner_text('#counts')
        lists, *tables = (
            [row.split('\t') for row in page.locator(f'#{name} tr').all_inner_texts()]
            for name in ('lists', 'by-item', 'by-customer')
        )

    assert scope in ' '.join(trained.out.split())
    sizes = re.search(r'(\S+) users, (\S+) items, (\S+) interactions', trained.err)
    assert '{} customers, {} items and {} purchases'.format(*sizes.groups()) in counts
    recall = 100 * float(re.search(r'^test +\S+ +(\S+)', trained.out, re.M)[1])
    assert float(lists[1][1].split('%')[0]) == pytest.approx(recall, abs=0.06)
    for table in tables:
        *groups, whole = [[float(c.strip('%')) for c in row[1:3]] for row in table[1:]]
        mean = sum(size * found for size, found in groups) / whole[0]
        assert [mean, whole[1]] == pytest.approx([recall, recall], abs=0.15)

    assert all(command in printed for command in commands)
    (again,) = (shlex.split(command) for command in commands if '--repeats' in command)
    assert recdcl(*again[1:]).code == 0
    assert 'The scores count repeats' in report(Recommender.load(FOLDER)).scope[-1]
    assert recdcl('rollback', FOLDER).code == 0
    assert 'repeats' not in Recommender.load(FOLDER).report_['settings']


@pytest.mark.parametrize(
    'name', ['0.1/hybrid', '0.2/default-log', '0.3/hybrid-repeats', '0.4/updated']
)
def test_a_model_of_an_earlier_release_gets_advice(name):
    folder = Path(__file__).parents[1] / 'formats' / f'release-{name}'
    page = report(Recommender.load(folder), ids=False)
    assert str(folder.resolve()) in shlex.split(page.advice[0].command)
