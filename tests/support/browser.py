"""Headless Chromium, and the real page with its questions answered on the rig's clock."""

import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qs, urlsplit

import pytest

from governor.export.json_text import to_json
from governor.export.page import device_page, render_overview
from governor.export.why import why_answer
from tests.support.project import need


@pytest.fixture
def browser_options():
    """A test that is parametrized by this name has another kind of browser."""
    return {}


@pytest.fixture
def page(browser_options):
    # The tests on other versions of the libraries load this module too, and have no browser.
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=need("chromium"), args=["--disable-background-networking"]
        )
        page, errors = browser.new_page(**{"timezone_id": "UTC"} | browser_options), []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or errors.append(r.url))
        yield page
        assert not errors
        browser.close()


def serve(page, rig, daemon):
    """Return the address of a real daemon's page, on which the rig's service answers."""
    service = rig.service

    async def answer(path, name):
        if path == "/api/overview":
            return json.loads(await render_overview(service))
        if path == "/api/device":
            return device_page(service.snapshot(name), service.overview())
        return await why_answer(service, [name], is_owner=True)

    def route(request):
        url = urlsplit(request.request.url)
        name = parse_qs(url.query).get("name", [""])[0]
        with ThreadPoolExecutor() as apart:  # The browser's own event loop has this thread.
            found = apart.submit(rig.call, answer(url.path, name)).result()
        request.fulfill(body=to_json(found), content_type="application/json")

    page.route("**/api/*", route)
    return daemon.start("").url
