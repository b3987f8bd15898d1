import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyg_recdcl import Recommender
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.reporting import report
from pyg_recdcl.reporting.parts import sample_customers
from tests.helpers import MARKUP, clustered_frame, marked_up_shop, news_log, shop_log
from tests.servers import browser_page, fits_the_width

WIDE = clustered_frame(num_users=200, num_groups=10)


@pytest.fixture(scope='module')
def shop():
    return marked_up_shop()


def test_the_figures_equal_those_worked_out_from_the_lists():
    recs = [Recommender(name, verbose=False).fit(WIDE) for name in ('ease', 'pop')]
    evaluator = Evaluator(recs[0].split_[2])
    ours, theirs = (evaluator.per_user(rec.model_)['recall@20'].numpy() for rec in recs)
    lists = recs[0].report_['review']['lists']
    for (mean, margin), values in (
        (lists['pop']['recall'], theirs),
        (lists['pop']['lead'], ours - theirs),
    ):
        interval = stats.ttest_1samp(values, 0).confidence_interval()
        assert (mean - margin, mean + margin) == pytest.approx(interval)
    listed = evaluator.top_items(recs[1].model_, 20).unique()
    assert lists['pop']['coverage'] == len(listed) / 100
    assert report(recs[0]).verdict == (
        f'The model beats the simple lists: its top 20 finds {ours.mean():.1%} of a '
        f"customer's purchases that it had not seen, against {theirs.mean():.1%} for "
        'all-time best-sellers.'
    )


@pytest.mark.parametrize('source', [WIDE, shop_log()], ids=['pairs', 'times'])
def test_a_model_saved_without_a_review_gets_the_same_one(source):
    rec = Recommender('ease', verbose=False).fit(source)
    expected, older = report(rec).html, dict(rec._fitted.report)
    del older['review']
    rec._served.serve(replace(rec._fitted, report=older))
    assert report(rec).html == expected


@pytest.mark.parametrize(
    ('settings', 'words'),
    [
        ({'model': 'ease', 'split': 'none'}, 'it is unknown whether'),
        ({'model': 'ease', 'refit': True}, 'learned more data since'),
        ({'model': 'neumf', 'epochs': 2}, 'Training loss'),
    ],
)
def test_other_runs_are_reported_as_they_are(frame, settings, words):
    assert words in report(Recommender(**settings, verbose=False).fit(frame)).html


def test_with_a_horizon_the_updated_lists_come_first(recdcl):
    news_log(days=30).to_csv('news.csv', index=False)
    out = recdcl(
        'train', 'news.csv', '--horizon', '1d', '--epochs', '0', '--out', 'run'
    ).out
    rec = Recommender.load('run')
    horizon, page = rec.report_['horizon'], report(rec)
    found = f'top 20 finds {horizon["test"]["recall"]["model"]:.1%}'
    assert f'updated every 1d: in the test period its {found}' in page.verdict
    assert out.index(page.verdict) < out.index('never updated') < out.index('ndcg@20')
    assert page.html.index('Updated every 1d') < page.html.index('Never updated')

    horizon['test'] = None
    horizon['valid'] = {'users': 900, 'recall': {'model': 0.2, 'pop': 0.3}}
    assert re.search(
        'worse.*validation period.*20.0%.*30.0%.*may be too high', report(rec).verdict
    )


def test_an_updated_model_shows_its_checks_its_counts_and_its_warning():
    log = shop_log(60)
    rec = Recommender('ease', verbose=False).fit(log)
    for day in (1, 2, 3):
        later = log['timestamp'].max() + day * 86_400
        rec.update(
            log[:2].assign(user=['u1', f'new{day}'], item='kite', timestamp=later)
        )
        check = {'users': 100, 'recall': {'model': day / 10, 'pop': 0.5}}
        rec.report_['updates'][-1]['check'] = check
    page = report(rec)
    text = ' '.join(page.html.split())
    assert 'Updates have added 3 customers, 1 items and 4 purchases' in text
    assert f'{pd.Timestamp(later, unit="s"):%Y-%m-%d %H:%M} UTC' in text
    assert '<img id="checks"' in text
    assert 'found 20.0%' in page.warning
    assert f'<p id="warning">{page.warning}</p>' in text


def test_the_words_are_a_shop_owners():
    log = shop_log(60).assign(quantity=1)
    is_single = ~log.duplicated(['user', 'item'], keep=False)
    returned = log[is_single][:2].assign(quantity=-1, timestamp=log['timestamp'].max())
    rec = Recommender(epochs=0, embedding_dim=8, verbose=False)
    rec.fit(pd.concat([log, returned]))
    rec._fitted.report['parts'] = {
        'ials': {'kept': True, 'gain': -0.002},
        'text': {'kept': False, 'gain': -0.01},
        'trend': {'kept': True, 'gain': 0.0123},
    }
    text = re.sub('data:image[^"]*', '', report(rec).html)
    text = ' '.join(re.sub('<[^>]*>', ' ', text).split())
    assert not re.search('@20|a like|held-out|In the model|-0[.]', text)
    assert re.search(r'popularity \+1.23 .*\) no gain measured .* not used', text)
    assert f'{len(log.drop_duplicates(["user", "item"])) - 2} purchases' in text
    assert '2 left out, because the customer later returned' in text
    split = rec.report_['data']['split']
    share = split['train'] / (split['train'] + split['valid'] + split['test'])
    assert f'in this order: {split["train"]:,} ({share:.0%}) to learn from' in text


def test_the_customers_have_dates_and_keep_the_rules():
    log = shop_log(60)
    rec = Recommender('ease', verbose=False).fit(log)
    customer = sample_customers(rec)[0]
    last = log[log['user'] == customer.user].groupby('item')['timestamp'].max()
    days = pd.to_datetime(last, unit='s').dt.strftime('%Y-%m-%d')
    assert [day for _, day in customer.has] == sorted(days, reverse=True)[:5]
    assert all(days[item] == day for item, day in customer.has)
    hidden = [customer.has[0][0], customer.offered[0][0]]
    text = report(rec.set_rules(deny=hidden)).html
    assert not re.search(rf'\b({"|".join(hidden)})\b', text)


def test_a_flag_leaves_out_all_ids(recdcl):
    log = pd.concat([WIDE, WIDE[:1].assign(item='1.23E+11')])  # A note quotes that one.
    rec = Recommender('ease', verbose=False).fit(log, out='run')
    ids = '|'.join(
        rf'\b{re.escape(name)}\b' for name in np.append(rec.users_, rec.items_)
    )
    for flag, has_ids in (('--ids', True), ('--no-ids', False)):
        assert recdcl('report', 'run', '--output', 'page.html', flag).out.startswith(
            'The model beats'
        )
        text = re.sub(
            'data:image[^"]*', '', Path('page.html').read_text(encoding='utf-8')
        )
        assert bool(re.search(ids, text)) == ('1.23E+11' in text) == has_ids


def test_the_page_in_a_browser(shop):
    made = report(shop)
    made.save('report.html')
    with browser_page() as page:
        page.goto(Path('report.html').absolute().as_uri())
        assert page.inner_text('body').startswith(made.verdict)
        assert MARKUP in page.inner_text('body')
        pictures = page.evaluate(
            '[...document.images].map(i => [i.src.slice(0, 10), i.naturalWidth > 0])'
        )
        assert pictures and all(picture == ['data:image', True] for picture in pictures)
        assert fits_the_width(page, 360)
        page.set_content(made._repr_html_())
        assert page.frame_locator('iframe').locator('h1').inner_text() == made.verdict
