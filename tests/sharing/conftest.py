import time

import pytest

from tests.sharing.town import Town
from wrbft import net
from wrbft.sharing import Roadside


@pytest.fixture
def town(request, monkeypatch):
    """Parametrise it indirectly with `Town`'s arguments."""
    town = Town(**getattr(request, "param", {}))
    monkeypatch.setattr(net, "Client", town.connect)
    return town


@pytest.fixture
def roadside(town):
    return Roadside(town.genesis)


@pytest.fixture
def wait_s(monkeypatch):
    """Stops the wall clock of nodes and clients at half past an hour. Call it to move it on."""
    now_s = [time.time() // 3600 * 3600 + 1800]
    monkeypatch.setattr(time, "time", lambda: now_s[0])
    return lambda seconds: now_s.append(now_s.pop() + seconds)
