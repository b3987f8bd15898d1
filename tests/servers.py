"""A server on loopback, and a browser."""

import os
import re
import shutil
import socket
import threading
from contextlib import contextmanager, nullcontext

import pytest
import requests
import torch
import uvicorn

from pyg_recdcl.serving.http.app import make_app
from pyg_recdcl.serving.http.live_model import LiveModel

# Chromium draws its own address bar with web pages, which cost more than ours does.
# This list replaces Playwright's, so the last two lines repeat what matters of that.
_UNUSED_FEATURES = (
    'WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,InitialWebUI,'
    'WebUIReloadButton,PreloadTopChromeWebUI,SpareRendererForSitePerProcess,'
    'Translate,OptimizationHints,MediaRouter,DialMediaRouteProvider,'
    'PaintHolding,HttpsUpgrades,RenderDocument'
)
_FLAGS = [
    '--disable-gpu',
    '--disable-software-rasterizer',
    '--disable-smooth-scrolling',
    f'--disable-features={_UNUSED_FEATURES}',
]


class Client(requests.Session):
    def __init__(self, address):
        super().__init__()
        self.address, self.trust_env = address, False

    def request(self, method, path, **kwargs):
        return super().request(method, self.address + path, timeout=60, **kwargs)

    def ask(self, path, **body):
        return self.post(path, json=body)


@contextmanager
def serving(folder, **options):
    """Yields a client, which has the server's ``model``."""
    model = LiveModel(folder, torch.device('cpu'))
    config = uvicorn.Config(make_app(model, **options), log_config=None, ws='none')
    server = uvicorn.Server(config)
    with socket.create_server(('127.0.0.1', 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            with Client(f'http://127.0.0.1:{listener.getsockname()[1]}') as client:
                client.model = model
                client.get('/health')
                yield client
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def chromium():
    """Yields a browser, which several pages can share."""
    found = map(
        shutil.which, [os.environ.get('CHROMIUM', 'chromium'), 'chromium-browser']
    )
    if not (path := next(filter(None, found), None)):
        pytest.skip('Chromium is not installed')
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=path, args=_FLAGS))
        browser.close()


@contextmanager
def browser_page(browser=None, **options):
    """Yields a page. It fails if a script does, or at any outside request."""
    faults = []
    with nullcontext(browser) if browser else chromium() as running:
        page = running.new_page(**options)
        page.on('pageerror', faults.append)
        page.on('dialog', faults.append)
        own = re.compile(r'http://([^/]*@)?127\.0\.0\.1:|file:|data:')
        page.on('request', lambda r: own.match(r.url) or faults.append(r.url))
        yield page
        page.close()
    assert faults == []


def fits_the_width(page, width):
    page.set_viewport_size({'width': width, 'height': 800})
    return page.evaluate('document.documentElement.scrollWidth') <= width
