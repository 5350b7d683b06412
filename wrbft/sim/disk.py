"""A simulated node's disk."""

import copy
from dataclasses import replace

from wrbft.core import Ballot, Writes
from wrbft.storage import MemoryStorage


class Disk(MemoryStorage):
    @property
    def ballot(self) -> Ballot:
        return self._ballot

    @property
    def last_index(self) -> int:
        return self._snapshot.index + len(self._entries)

    @property
    def height(self) -> int:
        return self._head.height if self._head else 0

    def backup(self) -> "Disk":
        clone = Disk()
        for name, value in vars(self).items():
            setattr(clone, name, copy.copy(value) if isinstance(value, list | dict) else value)
        return clone

    def set_recovering(self, recovering: bool) -> None:
        """What an operator does with `wrbft recover`."""
        self.save(Writes(replace(self._ballot, recovering=recovering)))
