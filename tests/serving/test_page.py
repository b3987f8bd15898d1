"""The page in a browser. Most tests run twice: with the keyboard alone on a desktop,
and with a finger on a phone."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pandas as pd
import pytest
from playwright.sync_api import expect

from pyg_recdcl import Recommender
from pyg_recdcl.serving.query.explainer import main_reasons
from tests.helpers import DAY, MARKUP, shop_log
from tests.servers import browser_page, chromium, fits_the_width, serving

ODD = f'a&basket=b#c %20+{MARKUP}'  # The id of a customer, and of a product.
LOG = shop_log(60).replace({'g0-1': ODD, 'u4': ODD, 'g0-5': 'POST'})
IDS = sorted(LOG['item'].unique())
START = LOG['timestamp'].min()
LOG = pd.concat([LOG, pd.DataFrame({'user': 'big', 'item': IDS[:40]})]).assign(
    timestamp=[*LOG['timestamp'], *(START + DAY * n for n in range(40))]
)
TITLES = {item: f'Christmas star {item} in a box with a long name' for item in IDS} | {
    ODD: MARKUP,
    'POST': 'POSTAGE',
    'g1-2': "50's tin",
    'g1-3': "50's tin",
    'g3-9': 'Christmas star',
}
ITEMS = pd.DataFrame({'item': IDS, 'title': map(TITLES.get, IDS), 'shelf': '<img>'})
DEVICES = {
    'finger': {'viewport': {'width': 360, 'height': 640}, 'has_touch': True},
    'keyboard': {'viewport': {'width': 1200, 'height': 800}},
}
# It gives the key that moves the focus towards an element, or nothing if it is there.
TOWARDS = """(target) => {
    const here = document.activeElement;
    const place = here.compareDocumentPosition(target);
    return place && (place & Node.DOCUMENT_POSITION_PRECEDING ? 'Shift+Tab' : 'Tab');
}"""
expect.set_options(timeout=30_000)  # The machine may be busy.


class Owner:
    """Works the page in one way only."""

    def __init__(self, page, address, tool):
        self.page, self.address, self.tool = page, address, tool

    def open(self, *fields):
        self.page.goto(f'{self.address}/#{urlencode(fields)}')

    def reach(self, selector):
        self.sees('main[aria-busy=false]').to_be_attached()
        target = self.page.locator(selector).first
        if self.tool != 'keyboard':
            return target
        for _ in range(60):
            if not (key := target.evaluate(TOWARDS)):
                return target
            self.page.keyboard.press(key)
        pytest.fail(f'The keyboard does not reach {selector}.')

    def press(self, selector, times=1):
        target = self.reach(selector)
        if self.tool == 'keyboard':
            for _ in range(times):
                self.page.keyboard.press('Enter')
        elif times == 1:
            target.tap()
        else:
            target.click(click_count=times, delay=100)

    def search(self, text, enter=False):
        box = self.reach('#search')
        if self.tool != 'keyboard':
            box.tap()
        self.page.keyboard.press('Control+A')
        self.page.keyboard.insert_text(text)
        if enter:
            self.page.keyboard.press('Enter')

    def sees(self, selector):
        return expect(self.page.locator(selector))

    def is_at(self, heading):
        self.sees('main h2').to_have_text(heading)
        self.sees('main h2').to_be_in_viewport()

    def sees_names(self, section, frame):
        assert len(frame)
        self.sees(f'#{section} .name').to_have_text(frame['title'].tolist())


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp('shop')


@pytest.fixture(scope='module')
def rec(folder):
    rec = Recommender('ease', regularization=5.0, verbose=False).fit(LOG, items=ITEMS)
    rec._fitted.report['trained_at'] = (datetime.now(UTC) - timedelta(3.5)).isoformat()
    rec.save(folder)
    return rec


@pytest.fixture(scope='module')
def client(rec, folder):
    with serving(folder) as client:
        yield client


@pytest.fixture(scope='module')
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope='module', params=DEVICES)
def owner(request, browser, client):
    # West of Greenwich, midnight in UTC is still the day before.
    options = DEVICES[request.param] | {'timezone_id': 'America/Denver'}
    with browser_page(browser, **options) as page:
        yield Owner(page, client.address, request.param)


@pytest.fixture
def set_rules(rec, folder, client):
    def change(**rules):
        rec.set_rules(**rules)._served.share_decisions_with(folder)
        client.model.refresh()

    yield change
    change(**dict.fromkeys(rec.rules_))


def test_each_view_has_an_address_and_looking_changes_nothing(owner, rec):
    owner.open(('customer', 'u1'))
    owner.search('postage')
    owner.press('#items a')
    owner.is_at('POSTAGE')
    owner.sees_names('similar', rec.similar_items('POST'))
    owner.sees_names('together', rec.bought_together('POST'))
    owner.press('.heading button')
    owner.sees('#basket .name').to_have_text(['POSTAGE'])
    owner.page.reload()
    owner.sees_names('list', rec.recommend_from_items(['POST']))
    for heading in ('POSTAGE', '1 match for “postage”', 'Customer u1'):
        owner.page.go_back()
        owner.is_at(heading)
    owner.sees_names('list', rec.recommend('u1'))
    owner.sees('#history li').to_have_count(len(rec.known_items('u1')))


def test_search_counts_gives_more_and_puts_exact_matches_first(owner):
    total = sum('Christmas' in title for title in TITLES.values())
    owner.open(('product', 'POST'))
    owner.search('christmas STAR')
    owner.is_at(f'{total} matches for “christmas STAR”')
    owner.sees('#items li:first-child .id').to_have_text('g3-9')
    owner.sees('#items > p').to_have_text(f'20 of {total}')
    owner.press('#items > button')
    owner.sees('#items > p').to_have_text(f'40 of {total}')
    owner.sees('#items li:nth-child(21) a').to_be_focused()
    assert len(set(owner.page.locator('#items .id').all_inner_texts())) == 40
    owner.open(('product', 'POST'))
    owner.search('50\u2019s', enter=True)
    owner.sees('#items .id').to_have_text(['g1-2', 'g1-3'])
    owner.sees('#items li:first-child a').to_be_focused()


def test_a_wrong_id_gets_a_message_and_enter_opens_a_right_one(owner):
    owner.open(('customer', 'u999'))
    owner.is_at('No customer has the id “u999”')
    owner.search('u1', enter=True)  # The ids u10 to u19 match too.
    owner.is_at('Customer u1')
    owner.search('u1x', enter=True)
    owner.is_at('Nothing matches “u1x”')
    owner.sees('#history').to_have_count(0)


def test_a_long_history_is_paged_and_the_focus_is_kept(owner):
    owner.open(('product', 'POST'))
    owner.search('big', enter=True)
    owner.is_at('Customer big')
    owner.sees('main h2').to_be_focused()
    owner.page.keyboard.press('Tab')
    owner.sees('#list li:first-child a').to_be_focused()
    owner.sees('.pager p').to_have_text('1 to 15 of 40')
    owner.press('.pager button:last-child', times=2)
    owner.sees('.pager p').to_have_text('31 to 40 of 40')
    owner.sees('.pager button:last-child').to_be_focused()
    owner.page.reload()
    owner.sees('#history .id').to_have_text(IDS[9::-1])
    owner.sees('#history li:last-child time').to_have_text(day_of(START))
    owner.press('#history li:last-child a')
    owner.is_at(TITLES[IDS[0]])


def test_reasons_are_shown_for_a_basket_and_two_presses_add_one_product(owner, rec):
    first = rec.recommend_from_items(['g2-3'])['item'][0]
    owner.open(('basket', 'g2-3'))
    owner.press('#list button', times=2)
    listed = rec.recommend_from_items(['g2-3', first])
    owner.sees_names('list', listed)
    owner.sees('#basket .id').to_have_text(['g2-3', first])
    parts = [rec.explain_from_items(['g2-3', first], item) for item in listed['item']]
    reasons = [reason for part in parts for reason in main_reasons(part)]
    assert len(reasons) >= 5
    owner.sees('.reasons p').to_have_text(reasons)
    owner.press('#basket button')
    owner.sees('#basket .id').to_have_text([first])


def test_an_open_page_follows_rules_and_survives_a_lost_connection(
    owner, rec, set_rules
):
    owner.open(('customer', 'u8'))
    owner.sees_names('list', before := rec.recommend('u8'))
    (kept := owner.reach('#history a')).focus()
    set_rules(deny=['POSTAGE', before['item'][0]])
    owner.sees('#rules li').to_have_text([re.compile(r'Hidden: POSTAGE \(POST\)')])
    owner.sees_names('list', rec.recommend('u8'))
    expect(kept).to_be_focused()

    owner.page.context.set_offline(True)
    try:
        owner.sees('#offline').to_contain_text('connection to the server is lost')
        owner.sees('#offline').to_be_in_viewport()
        owner.press('#list a')
        owner.is_at('This could not be loaded')
        owner.sees('#history').to_have_count(0)
    finally:
        owner.page.context.set_offline(False)
    owner.is_at(rec.recommend('u8')['title'][0])
    owner.sees('#offline').to_be_hidden()


def test_the_token_is_the_password(browser, rec, folder):
    with serving(folder, token='s3cret') as client, browser_page(browser) as page:
        assert page.request.get(client.address).status == 401
        owner = Owner(page, client.address.replace('//', '//:s3cret@'), 'mouse')
        owner.open(('product', 'POST'))
        owner.sees_names('similar', rec.similar_items('POST'))


def test_users_text_a_slow_answer_and_a_new_model(
    browser, client, rec, folder, set_rules
):
    set_rules(deny=['g3-9', f'{MARKUP}!'], where='shelf=<img>', upcoming=True)
    set_rules(max_per={'shelf': 99}, promote='shelf=<img>', promote_share=0.2)
    current = client.model.current
    warned = replace(current.status, warning=MARKUP)
    client.model.current = replace(current, status=warned)
    with browser_page(browser, **DEVICES['finger']) as page:
        owner = Owner(page, client.address, 'finger')
        owner.open(('search', ODD))
        owner.sees('#warning').to_have_text(MARKUP)
        until = day_of(LOG['timestamp'].max())
        owner.sees('#age').to_have_text(f'Data until {until} · Trained 3 days ago')
        owner.sees('#rules li').to_have_text(
            [
                f'Hidden: Christmas star (g3-9), {MARKUP}! (no such product yet)',
                'Only where shelf=<img>',
                'At most 99 per shelf',
                'Promoted: shelf=<img>, in 20% of each list',
            ]
        )
        for control, heading in (
            ('#items a', MARKUP),
            ('.heading button', 'Basket'),
            ('#rules a', 'Christmas star'),
            ('#to-basket', 'Basket'),
        ):
            owner.press(control)
            owner.is_at(heading)
            assert not page.locator('img').count() and fits_the_width(page, 360)
        owner.sees('#basket .id').to_have_text([ODD])
        owner.sees('#list li:first-child .reasons').to_have_text(f'goes with {MARKUP}')

        held = []
        page.route('**/history', lambda route: held.append(route), times=1)
        with page.expect_request('**/history'):
            owner.open(('customer', 'u1'))
        owner.sees('main').to_have_text('Loading…')
        owner.open(('customer', ODD))
        owner.is_at(f'Customer {ODD}')
        with page.expect_response('**/history'):
            held[0].continue_()
        owner.sees_names('list', rec.recommend(ODD))
        owner.is_at(f'Customer {ODD}')
        assert not page.locator('img').count() and fits_the_width(page, 360)

        Recommender.load(folder).update(LOG.tail(1).assign(user=ODD)).save(folder)
        client.model.refresh()
        owner.sees('#history').to_contain_text(IDS[39])
    Recommender.rollback(folder)
    client.model.refresh()


def day_of(seconds):
    day = datetime.fromtimestamp(seconds, UTC)
    return f'{day.day} {day:%b %Y}'
