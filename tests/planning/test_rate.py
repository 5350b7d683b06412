"""The planned rate against the real core on simulated links."""

import pytest

from wrbft.files import Site
from wrbft.planning.costs import Costs
from wrbft.planning.latency import Forecast
from wrbft.planning.radio import Radio
from wrbft.sim.link_trial import LinkTrial


@pytest.mark.parametrize(("nodes", "groups"), [(4, 1), (4, 4), (6, 3)])
def test_busy_links_carry_what_is_planned(nodes, groups):
    trial = LinkTrial(nodes, groups, 1, 15)
    trial.begin()
    trial.keep_busy(12, bulk=40)
    trial.read(9000)
    sites = [Site(str(node), 0, 0) for node in range(nodes)]
    radio = Radio(sites, Costs(min_mbps=1, max_mbps=1, delay_ms=15))
    forecast = Forecast(radio, [range(first, nodes, groups) for first in range(groups)])
    assert forecast.links_per_s() == pytest.approx(trial.read(12_000).per_s, rel=0.15)
