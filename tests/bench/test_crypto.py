"""The benchmark compares like with like, and judges its targets rightly."""

import random
from importlib.util import find_spec

import pytest

from bench.crypto import leakage, report
from bench.crypto.libraries import PEERS, Wrbft
from tests.crypto.curve import secret


@pytest.mark.parametrize("kind", [Wrbft, *PEERS])
def test_each_library_really_checks(kind):
    if find_spec(kind.name) is None:
        pytest.skip(f"{kind.name} is not installed")
    library = kind([secret(index) for index in range(8)])
    shares = {index: library.sign(index, b"m") for index in (0, 5, 7)}
    assert library.verify(5, b"m", shares[5])
    assert not library.verify(4, b"m", shares[5])
    certificate = library.certify(b"m", shares)
    assert certificate.signature == library.aggregate(list(shares.values()))
    assert library.check(b"m", certificate)
    assert not library.check(b"n", certificate)
    assert library.certify(b"m", shares | {5: shares[0]}) is None


def test_targets_are_judged_against_the_fastest_peer_within_each_pass():
    names = {name for target in report.TARGETS for name in (target.operation, target.baseline)}
    timings = {name: {"wrbft": [100.0, 200.0, 300.0]} for name in names - {None}}
    timings["sign"] |= {"slow": [400.0, 800.0, 1200.0], "fast": [50.0, 100.0, 150.0]}
    timings["certify_43"] |= {"peer": [150.0, 400.0, 900.0]}
    targets = {target["operation"]: target for target in report.summary(timings)["targets"]}
    assert targets["sign"]["ratio"] == {"median": 2, "low": 2, "high": 2}
    assert {name: target["verdict"] for name, target in targets.items()} == {
        "sign": "missed",
        "verify": "skipped",
        "certify_43": "met",
        "check_certificate_171": "met",
        "catch_up_3_of_12": "missed",
        "catch_up_43_of_64": "missed",
        "verify_32_two_threads": "missed",
    }
    assert "2.00 (1.75-2.50)" in report.markdown(timings)


def test_the_leakage_statistic_finds_a_small_shift_under_rare_large_delays():
    draw = random.Random(0)

    def times_ns(shift_ns):
        delays = draw.choices((0, 10**7), (50, 1), k=3000)
        return [round(draw.gauss(10**5 + shift_ns, 500)) + delay for delay in delays]

    shifted, plain = times_ns(300), times_ns(0)
    assert abs(leakage.welch_t(shifted, plain)) < 3
    assert (
        leakage.largest_t(shifted, plain) > leakage.LEAK_T > leakage.largest_t(times_ns(0), plain)
    )
