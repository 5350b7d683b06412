"""A node's files: making them, reading them and auditing them.

It may import `planning`, `storage` and what lies below them.
"""

from wrbft.home.applications import load_application
from wrbft.home.auditing import Audit, AuditFailed, audit
from wrbft.home.cluster import Placement, cluster_homes, create_cluster, placements
from wrbft.home.config import Config
from wrbft.home.genesis_file import read_genesis, write_genesis
from wrbft.home.home import Home
from wrbft.home.keys import Keys

__all__ = [
    "Audit",
    "AuditFailed",
    "Config",
    "Home",
    "Keys",
    "Placement",
    "audit",
    "cluster_homes",
    "create_cluster",
    "load_application",
    "placements",
    "read_genesis",
    "write_genesis",
]
