"""Which group each node of the next roster is in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from wrbft.cli.operating.public_file import Applicant
from wrbft.core import Member
from wrbft.errors import InputError
from wrbft.home import placements


def place_newcomers(
    staying: Sequence[Member], applicants: Sequence[Applicant], former: Sequence[Sequence[Member]]
) -> list[Member]:
    """Each joins the group that its file names, or else the nearest that has room.

    A group has room for as many as it lost. Past that, the smallest groups have.
    """
    placed = {at: each.member for at, each in enumerate(applicants) if each.has_group}
    for at, each in enumerate(applicants):
        if each.has_group and each.member.group >= len(former):
            raise InputError(
                f"{each.path}: names group {each.member.group}, but the groups are 0 to "
                f"{len(former) - 1}; use --groups to make more"
            )
        if not each.has_group:
            groups = [member.group for member in (*staying, *placed.values())]
            sizes = [groups.count(group) for group in range(len(former))]
            room = (
                [group for group, size in enumerate(sizes) if not size]
                or [group for group, size in enumerate(sizes) if size < len(former[group])]
                or [group for group, size in enumerate(sizes) if size == min(sizes)]
            )
            distances = {group: _distance(each.member, former[group]) for group in room}
            placed[at] = replace(each.member, group=min(room, key=distances.__getitem__))
    return [placed[at] for at in range(len(applicants))]


def regroup(members: Mapping[int, Member], groups: int) -> dict[int, int]:
    """By number: neighbours together if all have a position, and else runs that keep old mates."""
    places = placements(len(members), groups)
    if any(member.lat is None or member.lon is None for member in members.values()):
        order = sorted(members, key=lambda number: (members[number].group, number))
        return {number: place.group for number, place in zip(order, places, strict=True)}
    from wrbft.files import Site
    from wrbft.planning import make_plan

    sites = [Site(str(number), m.lat or 0.0, m.lon or 0.0) for number, m in members.items()]
    plan = make_plan(sites, groups)
    return {int(site): group for group, ids in enumerate(plan.groups) for site in ids}


def _distance(node: Member, group: Sequence[Member]) -> float:
    """To the group's members on average, in degrees of latitude; infinite if nobody knows."""
    known = [(m.lat, m.lon) for m in group if m.lat is not None and m.lon is not None]
    if node.lat is None or node.lon is None or not known:
        return math.inf
    narrowing = math.cos(math.radians(node.lat))
    return sum(
        math.hypot(lat - node.lat, ((lon - node.lon + 180) % 360 - 180) * narrowing)
        for lat, lon in known
    ) / len(known)
