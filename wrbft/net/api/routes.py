"""The routes that a node serves."""

from aiohttp import web

from wrbft.net.api import reading, watching, writing
from wrbft.net.api.errors import NODE, QUIET, answer_errors, log
from wrbft.net.api.lines import Lines
from wrbft.net.api.page import page
from wrbft.net.api.requests import GATE, Gate
from wrbft.net.host.host import Host
from wrbft.net.quiet import QuietLog


def make_app(node: Host, *, submit_timeout_s: float, admin_token: str | None) -> web.Application:
    app = web.Application(middlewares=[answer_errors])
    app[NODE], app[GATE], app[QUIET] = node, Gate(submit_timeout_s), QuietLog(log)
    app[writing.TOKEN], app[reading.LINES] = admin_token or "", Lines(node)
    node.observers.append(app[GATE].observe)
    app.router.add_post("/v1/transactions", writing.submit)
    app.router.add_post("/v1/transactions/bulk", writing.submit_bulk)
    app.router.add_get("/v1/transactions/{id}", reading.receipt)
    app.router.add_get("/v1/blocks", reading.follow, allow_head=False)
    app.router.add_get("/v1/blocks/{height}", reading.block)
    app.router.add_post("/v1/query/{name}", reading.query)
    app.router.add_get("/v1/status", watching.status)
    app.router.add_get("/v1/genesis", reading.genesis)
    app.router.add_get("/v1/roster", reading.roster)
    app.router.add_get("/v1/epochs", reading.epochs)
    app.router.add_post("/v1/changes", writing.submit_change)
    app.router.add_post("/v1/sync", reading.sync)
    app.router.add_get("/v1/evidence", reading.evidence)
    app.router.add_put("/v1/weight", writing.set_weight)
    app.router.add_get("/v1/recent", watching.recent)
    app.router.add_get("/v1/openapi.json", watching.openapi)
    app.router.add_get("/metrics", watching.metrics)
    app.router.add_get("/", page)
    app.router.add_get("/page/{file}", page)
    app.cleanup_ctx.append(watching.watch)
    return app
