"""Which generation of an owner's keys its next records go under, and who must be given it.

Keys cannot be taken back. So an owner goes on with a generation only while every holder of keys
to the new records still has a grant in force. All of this follows from the chain and the owner's
secret: the key file never changes, and any number of devices may share it.
"""

from collections.abc import Collection, Sequence
from typing import Final

from wrbft.sharing.client.failures import Refused
from wrbft.sharing.client.history import DataRequest, History
from wrbft.sharing.client.party import Party, Terms
from wrbft.sharing.formats.acts import Act, Request, Rider
from wrbft.sharing.formats.identity import Keys, seal_to
from wrbft.sharing.formats.scope import Scope

Labels = Collection[tuple[str, int, tuple[str, ...]]]
"""Of records: area, hour and kinds."""

_PURPOSE: Final = "no request: it carries keys, which a newer client reads"


def granted_by(owner: bytes, history: History) -> list[DataRequest]:
    return [each for each in history.requests.values() if each.owner == owner and each.in_force()]


def plan(
    keys: Keys, history: History, terms: Terms, labels: Labels, height: int
) -> tuple[int, list[tuple[Act, Rider]]]:
    """The generation for these records, and the acts that must be final before they are sent."""

    def is_opened_by(scope: Scope) -> bool:
        return any(scope.covers(*label) for label in labels)

    granted = granted_by(keys.pseudonym, history)
    entitled = {each.id: each for each in granted if terms.is_registered(each.requester)}
    generation, acts = max(history.generations), []
    holders = {
        each.request
        for each in history.deliveries
        if (each.owner, each.generation) == (keys.pseudonym, generation)
        and is_opened_by(each.scope)
    }
    if generation < terms.forgotten_height or not holders <= entitled.keys():
        generation, holders = fresh(history, terms, height), set()
        acts.append(_beginning(keys.pseudonym, generation))
    due = (each for each in entitled.values() if each.id not in holders)
    return generation, acts + [delivery(keys, e, generation) for e in due if is_opened_by(e.scope)]


def fresh(history: History, terms: Terms, height: int) -> int:
    """A generation that nobody holds. `height` is the latest that this client has seen."""
    return max(height, terms.forgotten_height, max(history.generations) + 1)


async def hand_over(owner: Party, acts: Sequence[tuple[Act, Rider]]) -> None:
    """Make final some acts that carry keys.

    Keys that the chain refuses have been shown all the same, to an RSU or in a block, and no
    history says who holds them. So their generation is not used again.
    """
    try:
        await owner._act_with(acts)
    except Refused:
        history, terms = await owner._history(), await owner._terms()
        if terms.is_registered(owner.pseudonym):
            shown = max(rider.since for _, rider in acts)
            since = fresh(history, terms, max(owner._roadside._rsus.height, shown + 1))
            await owner._act_with([_beginning(owner.pseudonym, since)])
        raise


def sealed_keys(keys: Keys, grant: DataRequest, generation: int) -> bytes:
    return seal_to(grant.requester, keys.tree_of(generation).export(grant.scope))


def delivery(keys: Keys, grant: DataRequest, generation: int) -> tuple[Act, Rider]:
    rider = Rider(since=generation, request=grant.id, keys=sealed_keys(keys, grant, generation))
    return _carrier(grant.requester, grant.scope), rider


def _beginning(owner: bytes, generation: int) -> tuple[Act, Rider]:
    return _carrier(owner, Scope()), Rider(since=generation)


def _carrier(to: bytes, scope: Scope) -> Act:
    return Request(to, scope, _PURPOSE)
