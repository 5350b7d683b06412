"""Whatever ends a request, as a status and a JSON document."""

import logging
import math
from typing import Final

from aiohttp import web
from aiohttp.typedefs import Handler

from wrbft.core import (
    ApplicationFailed,
    InvalidTransaction,
    PoolFull,
    Rejected,
    TransactionTooLarge,
)
from wrbft.net.host.errors import NodeStopped, OutcomeUnknown, OutOfTouch, Pruned, Superseded
from wrbft.net.host.host import Host
from wrbft.net.host.turns import Crowded
from wrbft.net.quiet import QuietLog
from wrbft.storage import StorageError

NODE: Final = web.AppKey("node", Host)
QUIET: Final = web.AppKey("quiet", QuietLog)

log = logging.getLogger(__package__)

_HEADERS: Final = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}


class Refusal(Exception):
    """Ends a request with a status, a reason, and further keys for the answer."""

    def __init__(self, status: int, reason: str, **more: object) -> None:
        super().__init__(reason)
        self.status, self.more = status, more


def _error(status: int, reason: object, **more: object) -> web.Response:
    document = {"error": str(reason), **more}
    return web.json_response(document, status=status, headers=_HEADERS.get(status))


@web.middleware
async def answer_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as error:
        return _error(error.status, error, **error.more)
    except InvalidTransaction as error:
        status = {TransactionTooLarge: 413, ApplicationFailed: 500}.get(type(error), 400)
        return _error(status, error, position=error.position)
    except Rejected as error:
        return _error(422, error)
    except PoolFull as error:
        response = _error(429, error)
        response.headers["Retry-After"] = str(max(math.ceil(error.retry_after_ms / 1000), 1))
        return response
    except Crowded as error:
        return _error(429, error)
    except Superseded as error:
        return _error(409, error)
    except Pruned as error:
        return _error(410, error, oldest_height=error.oldest_height)
    except OutcomeUnknown as error:
        return _error(504, error)
    except OutOfTouch as error:
        return _error(503, error)
    except NodeStopped:
        return _error(503, "the node is stopping; it is safe to retry")
    except StorageError as error:
        request.app[NODE].fail(error)
        return _error(503, "the node's store has failed; ask another node")
    except web.HTTPClientError as error:
        response = _error(error.status, error.reason.lower())
        if "Allow" in error.headers:
            response.headers["Allow"] = error.headers["Allow"]
        return response
    except ConnectionError:
        raise
    except Exception as error:
        failure = "%s %r failed", request.method, request.path[:100]
        request.app[QUIET].error(type(error).__name__, error, *failure)
        return _error(500, f"the node failed with {type(error).__name__}; its log says where")
