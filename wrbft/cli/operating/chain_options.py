"""The options that say what a new chain runs and keeps, for `init` and `genesis`."""

import argparse


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 2**53):
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 on, not {text!r}")
    return int(text)


def add_chain_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--app",
        default="sharing",
        metavar="NAME",
        help="sharing (default), kv, log or module:Class",
    )
    parser.add_argument(
        "--keep-blocks",
        type=count,
        default=0,
        metavar="B",
        help="nodes drop all but the latest B blocks (default: 0, keep everything)",
    )
