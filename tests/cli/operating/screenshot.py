"""Photograph a loaded cluster's live page: python -m tests.cli.operating.screenshot FILE.png"""

import asyncio
import random
import sys
from tempfile import TemporaryDirectory

from tests.cli.operating.browser import new_page
from wrbft.home import Placement, create_cluster
from wrbft.net import LocalCluster
from wrbft.planning import make_plan, sample_sites

_LOAD_S = 68


async def photograph(folder, path):
    create_cluster(folder, Placement.from_plan(make_plan(sample_sites(12), 4)))
    size = {"width": 1280, "height": 860}
    browser = new_page(viewport=size, color_scheme="dark", device_scale_factor=1.5)
    async with browser as page, LocalCluster(folder) as cluster:
        leaders = await cluster.leaders()
        client = cluster.client(leaders[0])
        for second in range(_LOAD_S):
            if second == _LOAD_S // 2:
                await cluster.kill(leaders[2])
            elif second == _LOAD_S - 5:
                await page.goto(client.url)
            records = [random.randbytes(200) for _ in range(random.randint(100, 400))]
            await asyncio.gather(client.bulk(records), asyncio.sleep(0.9))
        await page.screenshot(path=path, full_page=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        asyncio.run(photograph(scratch, sys.argv[1]))
