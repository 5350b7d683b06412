"""The system's Chromium, headless and unable to resolve any name."""

import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on PATH (on Debian: apt-get install chromium)")
    return path


@asynccontextmanager
async def new_page(**options):
    path = chromium()
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield await browser.new_page(**options)
        finally:
            await browser.close()
