"""A node's folder: its genesis, keys, configuration and store."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Final, Self

from wrbft.core import Application, Epochs, Genesis, Member
from wrbft.core.chain.anchor import are_certified
from wrbft.errors import InputError
from wrbft.home.address import LOOPBACK, split_address, split_url
from wrbft.home.applications import BUILT_IN, load_application
from wrbft.home.config import Config, read_config, write_config
from wrbft.home.document import check_private, read_text, write_new
from wrbft.home.genesis_file import read_genesis, write_genesis
from wrbft.home.keys import Keys, read_keys, write_keys
from wrbft.storage import SqliteStorage, StorageError

GENESIS_FILE: Final = "genesis.json"
CONFIG_FILE: Final = "node.toml"
KEYS_FILE: Final = "keys.json"
TOKEN_FILE: Final = "admin.token"
STORE_FILE: Final = "store.sqlite"
_TOKEN_CHARACTERS: Final = 16


def make_empty_folder(path: Path) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: exists and is not an empty folder; nothing was changed")
    path.mkdir(parents=True, exist_ok=True)


class Home:
    """Each file is read when it is first needed, so an auditor needs no secret."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.store_path = self.path / STORE_FILE
        if not (self.path / CONFIG_FILE).is_file():
            inner = next(iter(sorted(self.path.glob(f"*/{CONFIG_FILE}"))), None)
            hint = f"; try {inner.parent}" if inner else ""
            raise InputError(f"{self.path}: is not a node's home, as it has no {CONFIG_FILE}{hint}")

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        keys: Keys,
        config: Config,
        genesis: Genesis | None = None,
    ) -> Self:
        """Fill a new folder. The genesis may be copied in later, once every node has its keys.

        The store is made here and only here, so a home that lacks one is known to have lost it.
        """
        folder = Path(path)
        make_empty_folder(folder)
        write_keys(folder / KEYS_FILE, keys)
        write_new(folder / TOKEN_FILE, secrets.token_hex(32) + "\n", private=True)
        if genesis:
            write_genesis(folder / GENESIS_FILE, genesis)
        SqliteStorage(folder / STORE_FILE, owner=keys.public_key).close()
        write_config(folder / CONFIG_FILE, config)
        return cls(folder)

    @cached_property
    def config(self) -> Config:
        return read_config(self.path / CONFIG_FILE)

    @cached_property
    def genesis(self) -> Genesis:
        if not (self.path / GENESIS_FILE).exists():
            raise InputError(f"{self.path}: has no genesis; copy the chain's {GENESIS_FILE} here")
        return read_genesis(self.path / GENESIS_FILE)

    @cached_property
    def index(self) -> int:
        """This node's place among the genesis's members."""
        genesis, node_id = self.genesis, self.config.id
        try:
            return genesis.index_of(node_id)
        except InputError as error:
            raise InputError(f"{self.path / CONFIG_FILE}: 'id': {error}") from None

    @property
    def member(self) -> Member:
        return self.genesis.members[self.index]

    @cached_property
    def is_founder(self) -> bool:
        """Whether the genesis names this node, and not only an earlier one with its id.

        If not, it is an observer or joins with a later roster, and has no `index` or `member`.
        """
        founder = self._namesake
        if founder is None or not os.access(self.path / KEYS_FILE, os.R_OK):
            return founder is not None
        return founder.public_key == self.keys.public_key

    @property
    def _namesake(self) -> Member | None:
        return next((each for each in self.genesis.members if each.id == self.config.id), None)

    @property
    def http_address(self) -> tuple[str, int] | None:
        """Where the node listens for clients. The genesis alone never opens it to the network."""
        if self.config.http:
            return split_address(self.config.http)
        founder = self._namesake
        return (LOOPBACK, split_url(founder.http)[1]) if founder and founder.http else None

    @property
    def url(self) -> str:
        """Where a client on the node's own machine reaches it."""
        if self.http_address is None:
            raise InputError(f"{self.path / CONFIG_FILE}: set 'http' for the node to serve clients")
        host, port = self.http_address
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @cached_property
    def keys(self) -> Keys:
        """Keys that the genesis gives to nobody are those of an observer or a newcomer."""
        keys = read_keys(self.path / KEYS_FILE)
        if any(each.public_key == keys.public_key for each in self.genesis.members):
            self._check_keys(keys)
        return keys

    def check_founder(self) -> None:
        """Raise `InputError` unless the genesis names this home's id with its keys."""
        self._check_keys(self.keys)

    def _check_keys(self, keys: Keys) -> None:
        member = self.member
        for name in ("public_key", "tls_certificate", "box_key"):
            if getattr(member, name) not in (getattr(keys, name), b""):
                raise InputError(
                    f"{self.path / KEYS_FILE}: does not match the {name} "
                    f"that the genesis gives node {member.id!r}"
                )

    @cached_property
    def admin_token(self) -> str | None:
        """The credential for changing a running node. Without the file, nobody can."""
        path = self.path / TOKEN_FILE
        if not path.exists():
            return None
        check_private(path)
        token = read_text(path).strip()
        if len(token) < _TOKEN_CHARACTERS:
            raise InputError(f"{path}: a token has at least {_TOKEN_CHARACTERS} characters")
        return token

    def application(self, given: type[Application] | None = None) -> type[Application]:
        """The class that runs this chain. A genesis comes from others, so it never names code."""
        named = self.genesis.application, self.genesis.application_version
        if not (given or self.config.application or named[0] in BUILT_IN):
            raise InputError(
                f"{self.path / CONFIG_FILE}: the chain runs the application {named[0]!r}; "
                "set 'application' to its module:Class"
            )
        found = given or load_application(self.config.application or named[0])
        if found.name != named[0] or found.version < named[1]:
            raise InputError(
                f"{self.path / GENESIS_FILE}: names application {named[0]!r} version {named[1]}, "
                f"not {found.name!r} version {found.version}"
            )
        return found

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other processes out: two nodes under one identity would vote twice.

        The lock is on the folder, which outlives any file in it, and dies with the process.
        """
        descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self.path}: is in use by a running node") from None
            yield
        finally:
            os.close(descriptor)

    def open_store(self, *, restored: bool = False, archive: bool | None = None) -> SqliteStorage:
        """Open the store for writing, under `lock`. A lost one is replaced, as recovering.

        `archive` overrides the configuration's.
        """
        has_keys = (self.path / KEYS_FILE).exists()
        store = SqliteStorage(
            self.store_path,
            owner=self.keys.public_key if has_keys else self.member.public_key,
            expected=True,
            restored=restored,
            archive=self.config.archive if archive is None else archive,
        )
        try:
            if not self._is_of_our_chain(store):
                raise InputError(
                    f"{self.path / GENESIS_FILE}: is not the genesis of the chain in {STORE_FILE}"
                )
        except BaseException:
            store.close()
            raise
        return store

    def read_store(self, *, blocks_only: bool = False) -> SqliteStorage:
        """The store as it is at this moment, whether or not the node is running.

        It opens at once if it is for `blocks_only`, and not for the state or for look-ups by id.
        """
        owners = {each.public_key: each.id for each in self.genesis.members}
        store = SqliteStorage(self.store_path, read_only=True, blocks_only=blocks_only)
        if owners.get(store.owner, self.config.id) != self.config.id:
            store.close()
            raise StorageError(f"{self.store_path}: is the store of another node")
        return store

    def _is_of_our_chain(self, store: SqliteStorage) -> bool:
        genesis, head = self.genesis, store.head
        if first := store.block(1):
            return first.block.header.parent == genesis.chain_id
        epochs = Epochs(genesis)
        try:
            epochs.learn((head.proofs if head else ()), trusted=True)
        except InputError:
            return False
        last = store.block(head.height) if head else None
        return last is None or are_certified(epochs.current, None, [last])
