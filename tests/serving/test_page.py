from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

from pyg_recdcl import Recommender
from tests.helpers import MARKUP, marked_up_shop, shop_log
from tests.servers import browser_page, fits_the_width, serving


@pytest.fixture(scope='module')
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp('shop')
    return marked_up_shop(out=folder), folder


def test_the_page_in_a_browser(shop):
    rec, login = shop[0], {'username': '', 'password': 's3cret'}
    with (
        serving(shop[1], token='s3cret') as client,
        browser_page(http_credentials=login) as page,
    ):
        page.goto(client.address)
        expect(page.locator('#what')).to_have_text('Popular now')
        expect(page.locator('#rules li')).to_have_text(['None'])
        page.fill('#search', 'ONERROR')
        expect(page.locator('#users button')).to_have_text([MARKUP])
        page.click('#users button')
        expect(page.locator('#list .name')).to_have_text(
            rec.recommend(MARKUP)['title'].tolist()
        )
        expect(page.locator('#history .name')).to_have_text(
            rec.known_items(MARKUP)['title'].tolist()[::-1]
        )
        expect(page.locator('#list .reason').first).to_contain_text(
            f'bought green tea {MARKUP}'
        )
        assert page.locator('img').count() == 0
        assert fits_the_width(page, 360)

        page.click('#clear')
        page.fill('#search', 'no1x3 bike')
        expect(page.locator('#items button')).to_have_count(1)
        page.click('#items button')
        expect(page.locator('#list .name')).to_have_text(
            rec.recommend_from_items('g1-3')['title'].tolist()
        )
        page.click('#basket button:text-is("Remove")')
        expect(page.locator('#what')).to_have_text('Popular now')


def test_dates_neighbours_rules_and_age_are_shown_as_text():
    log = shop_log(60).replace('g0-1', MARKUP)
    ids = log['item'].unique()
    items = pd.DataFrame({'item': ids, 'title': ids + MARKUP, 'shelf': 'a'})
    items.loc[items['item'].str.startswith('g3'), 'shelf'] = '<img>'
    rec = Recommender('ease', verbose=False).fit(log, items=items)
    rec.set_rules(deny=[MARKUP], where='shelf=a|<img>', max_per={'shelf': 9})
    rec.set_rules(promote='shelf=<img>', promote_share=0.2)
    rec._fitted.report['trained_at'] = (datetime.now(UTC) - timedelta(3.5)).isoformat()
    rec.save('run')
    own = log[(log['user'] == 'u44') & (log['item'] != MARKUP)]
    last = own.groupby('item')['timestamp'].max().sort_values(ascending=False)
    offered = rec.recommend('u44')
    # West of Greenwich, midnight in UTC is still the day before.
    with (
        serving(Path('run')) as client,
        browser_page(timezone_id='America/Denver') as page,
    ):
        current = client.model.current
        warned = replace(current.status, warning=MARKUP)
        client.model.current = replace(current, status=warned)
        page.goto(client.address)
        expect(page.locator('#warning')).to_have_text(MARKUP)
        expect(page.locator('#age')).to_have_text(
            f'Data until {day_of(log["timestamp"].max())} · Trained 3 days ago'
        )
        expect(page.locator('#rules li')).to_have_text(
            [
                f'Hidden: {MARKUP}',
                'Only where shelf=a|<img>',
                'At most 9 per shelf',
                'Promoted: shelf=<img>, in 20% of each list',
            ]
        )
        page.fill('#search', 'u44')
        page.click('#users button:text-is("u44")')
        expect(page.locator('#history time')).to_have_text(list(map(day_of, last)))
        assert offered['promoted'].sum() == 2
        expect(page.locator('#list li:has(.promoted) .name')).to_have_text(
            offered['title'][offered['promoted']].tolist()
        )
        page.locator('#list .name').nth(1).click()
        item = offered['item'][1]
        expect(page.locator('#item')).to_have_text(item + MARKUP)
        for name, body in (
            ('similar', {'item': item}),
            ('together', {'items': [item]}),
        ):
            titles = [
                r['title'] for r in client.ask(f'/{name}', **body).json()['items']
            ]
            assert titles
            expect(page.locator(f'#{name} .name')).to_have_text(titles[:5])
        assert page.locator('img').count() == 0
        assert fits_the_width(page, 360)


def day_of(seconds):
    day = datetime.fromtimestamp(seconds, UTC)
    return f'{day.day} {day:%b %Y}'
