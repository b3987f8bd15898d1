import pytest
from playwright.sync_api import expect

from tests.helpers import MARKUP, marked_up_shop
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
        page.fill('#search', 'ONERROR')
        expect(page.locator('#users button')).to_have_text([MARKUP])
        page.click('#users button')
        expect(page.locator('#list .name')).to_have_text(
            rec.recommend(MARKUP)['title'].tolist()
        )
        expect(page.locator('#history .name')).to_have_text(
            rec.known_items(MARKUP)['title'].tolist()[::-1]
        )
        expect(page.locator('#list .faint').first).to_contain_text(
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
        page.click('#basket button')
        expect(page.locator('#what')).to_have_text('Popular now')
