"""How much of its log a member keeps."""

from tests.core.story import Story, raft
from wrbft.core import Settings

COMPACT_BYTES = 40_000
SETTINGS = Settings(compact_bytes=COMPACT_BYTES, compact_entries=10**4, hand_over_ms=10**9)


def log_bytes(host):
    return sum(len(entry.data) for entry in raft(host).log.entries)


def write(story, number):
    story.commit(story.leader(0), (b"%d=" % number).ljust(1000, b"x"))


def test_members_that_keep_up_hold_a_short_tail():
    story, sizes = Story([3], settings=SETTINGS), []
    for number in range(100):
        write(story, number)
        sizes += map(log_bytes, story.hosts)
    assert all(raft(host).log.snapshot.index for host in story.hosts)
    assert COMPACT_BYTES < max(sizes) < 1.5 * COMPACT_BYTES
    assert min(sizes[len(sizes) // 2 :]) >= COMPACT_BYTES / 4


def test_a_leader_keeps_a_long_tail_for_a_follower_that_lags():
    story = Story([3], settings=SETTINGS)
    leader, keeping_up, lagging = story.hosts
    write(story, 0)
    lagging.crash()
    for number in range(1, 100):
        if not raft(keeping_up).log.snapshot.index:
            write(story, number)
    write(story, 100)
    assert raft(keeping_up).log.snapshot.index
    assert not raft(leader).log.snapshot.index

    lagging.start()
    story.until(lambda: raft(lagging).log.commit == raft(leader).log.commit)
    write(story, 101)
    assert raft(leader).log.snapshot.index
