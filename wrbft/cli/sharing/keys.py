"""The actions that make, back up and rotate a key file."""

import argparse
import getpass
import sys
from pathlib import Path

from wrbft.cli.output import note, report
from wrbft.cli.sharing import roles
from wrbft.errors import InputError
from wrbft.sharing import Identity, Roadside, Vehicle
from wrbft.sharing.formats.backup import read_backup, write_backup


def add_offline(actions: roles.Actions) -> None:
    for action in keygen, pseudonym:
        actions.offline(action.__name__, action).add_argument("file", type=Path, metavar="FILE")
    for action, source, target in (backup, "KEY", "BACKUP"), (restore, "BACKUP", "KEY"):
        parser = actions.offline(action.__name__, action)
        parser.add_argument("source", type=Path, metavar=source)
        parser.add_argument("target", type=Path, metavar=target, help="a new file")


def add_successor(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("new", type=Path, metavar="NEW", help="its file, made unless it exists")


def keygen(args: argparse.Namespace) -> int:
    """Make a key file, and print its pseudonym.

    The pseudonym is public: the authority registers it. The file stays with you.

    example: {command} keygen my.key
    """
    identity = Identity()
    identity.save(args.file)
    return _report(args, identity)


def pseudonym(args: argparse.Namespace) -> int:
    """Print the pseudonym of a key file.

    example: {command} pseudonym my.key
    """
    return _report(args, roles.load_key(args.file))


def backup(args: argparse.Namespace) -> int:
    """Copy a key under a passphrase, which is asked for or read from standard input.

    A key file never changes, so one backup lasts. Without either, its records are lost.

    example: {command} backup my.key /media/stick/my.backup
    """
    identity, passphrase = roles.load_key(args.source), _passphrase("new passphrase: ")
    if sys.stdin.isatty() and _passphrase("again: ") != passphrase:
        raise InputError("the two passphrases differ")
    write_backup(identity, args.target, passphrase)
    return _report(args, read_backup(args.target, passphrase))


def restore(args: argparse.Namespace) -> int:
    """Make a key file from a backup, with its passphrase.

    example: {command} restore /media/stick/my.backup my.key
    """
    identity = read_backup(args.source, _passphrase("passphrase: "))
    identity.save(args.target)
    return _report(args, identity)


async def rotate(args: argparse.Namespace, roadside: Roadside) -> int:
    """Pass your registration to a new key, and print its pseudonym.

    The chain shows that one succeeds the other. Keep the old file: it alone reads the records
    that it stored, and revokes the grants that it gave. Grants that it was given end.

    example: {command} rotate --genesis net --key my.key new.key
    """
    party, new = Vehicle(roadside, roles.load_key(args.key)), successor(args.new)
    # After an interruption the first attempt may have become final.
    done = "rotate", party.pseudonym, (new.pseudonym,)
    events = (e for e in await party.trail() if (e.action, e.signer, e.others) == done)
    receipt = next((event.receipt for event in events), None) or await party.rotate(new)
    note("keep the old key: it alone reads its records and revokes its grants")
    return _report(args, new, height=receipt.height)


def successor(path: Path) -> Identity:
    """It is on the disk before the chain hears of it."""
    if not path.exists():
        Identity().save(path)
    return roles.load_key(path)


def _passphrase(prompt: str) -> str:
    try:
        return getpass.getpass(prompt) if sys.stdin.isatty() else input().rstrip("\r")
    except (EOFError, UnicodeError):
        raise InputError("expected a passphrase on standard input") from None


def _report(args: argparse.Namespace, identity: Identity, **more: object) -> int:
    report(args, {"pseudonym": identity.pseudonym.hex(), **more}, identity.pseudonym.hex())
    return 0
