"""The OpenAPI description and the metrics, held against a running node."""

import asyncio
import json
import re
from importlib.resources import files
from pathlib import Path

import aiohttp
import msgpack
import pytest
from jsonschema import Draft202012Validator, ValidationError
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from tests.cli.operating.nodes import running, store_double_vote
from tests.net.rig import approved
from wrbft.core import Application, Rejected, encode, limits
from wrbft.core.sync.messages import Fetch
from wrbft.home import Placement, create_cluster, placements
from wrbft.net import Node
from wrbft.net.api.routes import make_app

DESCRIPTION = json.loads(files("wrbft.net.api").joinpath("openapi.json").read_text())
OPERATIONS = {(verb, path) for path, verbs in DESCRIPTION["paths"].items() for verb in verbs}
DOCS = Path(__file__).parents[3] / "docs"


class Picky(Application):
    name = "picky"

    def check(self, transaction):
        if transaction == b"malformed":
            raise Rejected("malformed")

    def apply(self, transaction, state):
        if transaction == b"stale":
            raise Rejected("stale")

    def query(self, name, request, ledger):
        return request if name == "echo" else super().query(name, request, ledger)


def closed(value):
    """Forbid unknown keys. Clients must allow them, but today's answers must all be described."""
    if not isinstance(value, dict):
        return value
    inner = {key: closed(each) for key, each in value.items()}
    return inner | {"additionalProperties": False} if "properties" in value else inner


def conform(document, schema):
    whole = closed({**schema, "components": DESCRIPTION["components"]})
    Draft202012Validator(whole).validate(document)


class Caller:
    """Every answer must be one that the description gives for its route."""

    def __init__(self, session):
        self._session = session
        self.succeeded = set()

    async def __call__(self, status, verb, route, value=None, **options):
        async with self._session.request(
            verb, re.sub("{.*}", str(value), route), **options
        ) as answer:
            assert answer.status == status, await answer.text()
            described = DESCRIPTION["paths"][route][verb]["responses"][str(status)]
            if "$ref" in described:
                described = DESCRIPTION["components"]["responses"][described["$ref"].split("/")[-1]]
            media = described["content"][answer.content_type]
            is_stream = answer.content_type == "application/x-ndjson"
            body = await (answer.content.readline() if is_stream else answer.read())
        if status == 200:
            self.succeeded.add((verb, route))
        if "schema" in media:
            conform(body := json.loads(body), media["schema"])
        return body


def test_the_description_is_valid_openapi():
    validate(DESCRIPTION)


@pytest.mark.parametrize("wrong", [{}, {"error": 1}, {"error": "x", "undescribed": 1}])
def test_an_answer_that_strays_from_the_description_is_caught(wrong):
    with pytest.raises(ValidationError):
        conform(wrong, {"$ref": "#/components/schemas/Error"})


def test_the_description_and_the_manual_list_the_routes_that_are_served(tmp_path):
    async def routes():
        [home] = create_cluster(tmp_path, placements(1, 1))
        async with Node.open(home, http=False) as node:
            router = make_app(node, submit_timeout_s=1, admin_token=None).router
        return {(route.method.lower(), route.resource.canonical) for route in router.routes()}

    assert {each for each in asyncio.run(routes()) if each[0] != "head"} == OPERATIONS
    listed = re.findall(r"^\| `(GET|POST|PUT) ([^`?]+)", (DOCS / "http.md").read_text(), re.M)
    assert {(verb.lower(), path) for verb, path in listed} == OPERATIONS


def test_every_route_answers_as_described(tmp_path):
    homes = create_cluster(
        tmp_path, [Placement("a", 0, 1, 30.0, -97.0), Placement("b", 1)], application=Picky
    )
    store_double_vote(*homes)
    config = homes[0].path / "node.toml"
    config.write_text(config.read_text().replace("# submit_timeout_s = 10", "submit_timeout_s = 3"))
    homes[0] = type(homes[0])(homes[0].path)
    one, bulk = "/v1/transactions", "/v1/transactions/bulk"

    async def scenario():
        async with running(homes) as nodes, aiohttp.ClientSession(homes[0].url) as session:
            call = Caller(session)
            await nodes.running[0].submit_many([b"fine", b"stale"])
            await call(200, "post", one, data=b"fine")
            _, stale = await call(200, "post", bulk, data=msgpack.packb([b"fine", b"stale"]))
            assert stale["reason"] == "stale"
            await call(400, "post", one, data=b"malformed")
            await call(400, "post", bulk, data=b"not msgpack")
            await call(413, "post", one, data=bytes(limits.TRANSACTION_BYTES + 1))
            await call(413, "post", bulk, data=msgpack.packb([b""] * 2001))
            for status, value in (200, stale["id"]), (404, "0" * 64), (400, "xyz"):
                await call(status, "get", "/v1/transactions/{id}", value)
            for status, value in (200, 1), (404, 99), (400, "xyz"):
                await call(status, "get", "/v1/blocks/{height}", value)
            await call(200, "get", "/v1/blocks", params={"from": 1})
            await call(400, "get", "/v1/blocks", params={"from": "xyz"})
            await call(200, "post", "/v1/query/{name}", "echo", data=b"hello")
            await call(422, "post", "/v1/query/{name}", "unknown")
            token = {"Authorization": f"Bearer {homes[0].admin_token}"}
            await call(401, "put", "/v1/weight", json={"weight": 0.5})
            await call(400, "put", "/v1/weight", json={"weight": 2}, headers=token)
            await call(200, "put", "/v1/weight", json={"weight": 0.5}, headers=token)
            assert len(await call(200, "get", "/v1/evidence")) == 1
            assert await call(200, "get", "/v1/openapi.json") == DESCRIPTION
            await call(200, "get", "/v1/blocks/{height}", 1, params={"data": "true"})
            await call(400, "get", "/v1/blocks/{height}", 1, params={"data": "maybe"})
            await call(200, "post", "/v1/sync", data=encode(Fetch(1)))
            await call(400, "post", "/v1/sync", data=b"rubbish")
            await call(409, "post", "/v1/sync", params={"chain": "00" * 32})
            change, rival = (approved(homes[0].genesis, homes, keep_blocks=n) for n in (50, 60))
            await call(400, "post", "/v1/changes", data=b"rubbish")
            await call(200, "post", "/v1/changes", data=bytes(change))
            await call(409, "post", "/v1/changes", data=bytes(rival))
            assert len((await call(200, "get", "/v1/epochs"))["proofs"]) == 1
            for route in "/v1/status", "/v1/genesis", "/v1/roster", "/metrics", "/":
                await call(200, "get", route)
            for status, name in (200, "main.js"), (404, "__init__.py"), (404, "..%2Fopenapi.json"):
                await call(status, "get", "/page/{file}", name)
            await nodes.stop(1)
            await call(504, "post", one, data=b"no quorum")
            await call(200, "get", "/v1/status")
            assert all((await call(200, "get", "/v1/recent")).values())
            assert call.succeeded == OPERATIONS

    asyncio.run(scenario())


def test_metrics_count_what_happened_and_are_all_in_the_manual(tmp_path):
    name = 'a "quoted"\\\nwrbft_height 99'
    homes = create_cluster(tmp_path, [Placement(name, 0), Placement("b", 1)], application=Picky)

    async def scrape():
        async with aiohttp.request("GET", f"{homes[0].url}/metrics") as answer:
            families = text_string_to_metric_families(await answer.text())
        return {s.name: s for family in families for s in family.samples}

    async def scenario():
        async with running(homes) as nodes:
            await nodes.running[0].submit(b"one")
            await nodes.running[0].submit_many([b"two", b"stale"])
            before = await scrape()
            await nodes.stop(1)
            waiting = asyncio.create_task(nodes.running[0].submit(b"no quorum"))
            await nodes.status_until(0, lambda status: status["waiting_s"] > 0)
            after = await scrape()
            waiting.cancel()
        return before, after

    def values(samples, *names):
        return [samples[f"wrbft_{name}"].value for name in names]

    before, after = asyncio.run(scenario())
    assert before["wrbft_node_info"].labels["node"] == name
    assert values(before, "height", "blocks_total", "transactions") == [2, 2, 3]
    assert values(before, "submit_seconds_count", "rejected_transactions_total") == [2, 1]
    assert min(values(before, "save_seconds_sum", "messages_sent_total", "leader", "term")) > 0
    changing = "stuck", "seats_ready", "peers_connected", "pending_transactions"
    assert (values(before, *changing), values(after, *changing)) == ([0, 2, 1, 0], [1, 1, 0, 1])
    assert after["wrbft_waiting_seconds"].value > 0 == before["wrbft_waiting_seconds"].value
    ours = {re.sub("_(bucket|count|sum)$", "", n) for n in before if not n.endswith("_created")}
    listed = re.findall(r"`(wrbft_\w+)`", (DOCS / "http.md").read_text())
    assert {name for name in ours if name.startswith("wrbft_")} == set(listed)
