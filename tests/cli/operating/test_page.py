"""The live page, in a real browser, served by real nodes."""

import asyncio
import re

import pytest
from playwright.async_api import Error, expect

from tests.cli.operating.browser import new_page
from tests.cli.operating.nodes import running, store_double_vote
from tests.net.rig import approved
from wrbft.home import Placement, create_cluster, placements

MARKUP = "<img src=x onerror=alert(1)>"
# The last two lie beyond the 180th meridian, and so to the east of the first.
SITES = [
    Placement(MARKUP, 0, 1.0, -16.80, 179.95),
    Placement("north", 1, 0.5, -16.70, 179.96),
    Placement("Čakovec & 東", 2, 0.5, -16.81, -179.95),
    Placement("south", 3, 0.5, -16.90, -179.99),
]

expect.set_options(timeout=60_000)


async def visit(page, url):
    """Open the page, and return lists that fill with its requests and its complaints."""
    requests, complaints = [], []
    page.on("request", lambda request: requests.append((request.method, request.url)))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    await page.goto(url)
    await expect(page.locator("#state")).to_have_text("healthy")
    return requests, complaints


async def centre(page, name):
    box = await page.locator(".unit", has_text=name).locator("circle").first.bounding_box()
    return box["x"], box["y"]


def test_the_page_follows_a_cluster(tmp_path):
    homes = create_cluster(tmp_path, SITES)
    store_double_vote(witness=homes[1], culprit=homes[0])

    async def scenario():
        async with new_page() as page, running(homes) as nodes:
            url, find = homes[1].url, page.locator
            requests, complaints = await visit(page, url)
            await expect(find(".unit.leader")).to_have_count(4)
            await expect(find("#blocks tr")).to_have_count(0)
            await expect(find("#evidence li")).to_have_text(
                f"Group 0 signed two prepare votes at height 7, view 1: "
                f"{MARKUP} for aaaaaaaa, {MARKUP} for bbbbbbbb"
            )

            for number in range(3):
                await nodes.running[1].submit_many([b"a%d" % number, b"b%d" % number])
            await expect(find("#height")).to_have_text("3")
            await expect(find("#transactions")).to_have_text("6")
            await expect(find("#blocks tr")).to_have_count(3)
            head = nodes.running[1].ledger.head.hash.hex()
            await expect(find("#blocks tr").first).to_contain_text(head[:8])
            await expect(find("#blocks .age").first).to_have_text(re.compile(r"^[1-9]\d? s$"))
            await expect(find(".unit.here text")).to_have_text("north")
            await expect(find("#chart .p50").first).to_be_visible()
            await expect(find("#latency")).to_have_text(re.compile(r"\d m?s"))
            await expect(find(".crown")).to_have_count(1)

            west, north, east, south = [await centre(page, site.id) for site in SITES]
            assert west[0] < north[0] < south[0] < east[0] and north[1] < west[1] < south[1]
            await expect(find("#seats tr").first).to_contain_text(MARKUP)
            assert await find("img").count() == 1
            assert complaints == []

            await nodes.stop(0, 3)
            await expect(find("#health")).to_have_text("stuck 2 of 4 seats reachable, 3 needed")
            await expect(find(".unit.down")).to_have_count(2)
            await expect(find("#notes")).to_contain_text(f"no link to {MARKUP}")
            await nodes.stop(1)
            await expect(find("#state")).to_have_text("offline")
            await nodes.start(0, 1, 3)
            await expect(find("#state")).to_have_text("healthy")
            await expect(find("#blocks tr")).to_have_count(3)

            assert all(verb == "GET" and to.startswith(f"{url}/") for verb, to in requests)
            with pytest.raises(Error, match="TrustedHTML"):
                await page.evaluate("document.body.innerHTML = '<b>markup</b>'")

    asyncio.run(scenario())


def test_without_positions_and_on_a_phone(tmp_path):
    homes = create_cluster(tmp_path, placements(3, 1))

    async def scenario():
        phone = new_page(viewport={"width": 380, "height": 700})
        async with phone as page, running(homes) as nodes:
            _, complaints = await visit(page, homes[0].url)
            await expect(page.locator("#layout")).to_contain_text("not to scale")
            await expect(page.locator(".unit.follower")).to_have_count(2)
            assert len({await centre(page, home.member.id) for home in homes}) == 3
            assert await page.evaluate("document.documentElement.scrollWidth") == 380
            labels = await page.locator("svg text").all()
            assert len(labels) == 4
            assert min([(await each.bounding_box())["height"] for each in labels]) >= 12

            await nodes.running[0].submit_change(approved(homes[0].genesis, homes, remove=[2]))
            await expect(page.locator("#role")).to_contain_text("epoch 1")
            await expect(page.locator(".unit")).to_have_count(2)
            await page.goto(homes[2].url)
            await expect(page.locator("#summary")).to_contain_text("removed from the roster")
            await expect(page.locator(".unit.here, .unit.down")).to_have_count(0)
            assert complaints == []

    asyncio.run(scenario())
