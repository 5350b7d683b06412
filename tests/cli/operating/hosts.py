"""Separate hosts on one machine: a network namespace each, joined by a switch.

The switch has a namespace of its own, and the test's thread moves into it. So the machine's own
network gets no interface, address or rule, and no packet has a route out.
"""

import ctypes
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from wrbft.net import LocalCluster

_SUBNET = "192.0.2"
_CLONE_NEWNET = 0x40000000


def require_root(*tools):
    if os.geteuid() != 0:
        pytest.skip("namespaces and mounts need root")
    for tool in tools:
        if shutil.which(tool) is None:
            pytest.skip(f"`{tool}` is not on PATH")


def run(*command, stdin=None):
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, f"{' '.join(command)}: {done.stderr}"


def run_or_skip(*command):
    """A container's root may lack the right to make namespaces or mounts."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    if done.returncode:
        pytest.skip(f"`{' '.join(command)}` failed: {done.stderr.strip()}")


class Hosts:
    def __init__(self, names):
        prefix = f"wrbft-{os.getpid()}-{secrets.token_hex(3)}"
        self.switch = f"{prefix}-switch"
        self.namespaces = {name: f"{prefix}-{number}" for number, name in enumerate(names)}
        self.addresses = {name: f"{_SUBNET}.{number}" for number, name in enumerate(names, 10)}
        self._filtered = set()

    def on(self, name):
        """The words that run a command on a host, under the process id that the caller sees."""
        return ["ip", "netns", "exec", self.namespaces[name]]

    def deafen(self, listeners, speakers):
        """Drop, without a word, what the speakers send to the listeners. Clients still pass."""
        sources = ", ".join(self.addresses[name] for name in speakers)
        rules = f"""table ip partition {{ chain input {{
            type filter hook input priority 0; ip saddr {{ {sources} }} drop; }}; }}"""
        for name in listeners:
            run(*self.on(name), "nft", "-f", "-", stdin=rules)
            self._filtered.add(name)

    def split(self, side, other=None):
        """Cut both directions between some hosts and others, by default all the rest."""
        other = other or [name for name in self.namespaces if name not in side]
        self.deafen(side, other)
        self.deafen(other, side)

    def heal(self):
        while self._filtered:
            run(*self.on(self._filtered.pop()), "nft", "delete", "table", "ip", "partition")


class ClusterOnHosts(LocalCluster):
    def __init__(self, folder, hosts):
        super().__init__(folder)
        self._hosts = hosts

    def command(self, home):
        return [*self._hosts.on(home.config.id), *super().command(home)]


@contextmanager
def separate_hosts(names):
    require_root("ip", "nft")
    hosts = Hosts(names)
    with ExitStack() as cleanup:
        for namespace in hosts.switch, *hosts.namespaces.values():
            run_or_skip("ip", "netns", "add", namespace)
            cleanup.callback(run, "ip", "netns", "delete", namespace)
        _configure(hosts.switch, "link add switch type bridge", *_raise("switch", f"{_SUBNET}.1"))
        for number, (name, namespace) in enumerate(hosts.namespaces.items()):
            _configure(
                hosts.switch,
                f"link add port{number} type veth peer name eth0 netns {namespace}",
                f"link set port{number} master switch up",
            )
            _configure(namespace, *_raise("eth0", hosts.addresses[name]))
        home = cleanup.enter_context(open("/proc/thread-self/ns/net"))
        _enter(cleanup.enter_context(open(f"/run/netns/{hosts.switch}")))
        cleanup.callback(_enter, home)
        yield hosts


def _raise(device, address):
    return f"address add {address}/24 dev {device}", f"link set {device} up", "link set lo up"


def _configure(namespace, *lines):
    run("ip", "-netns", namespace, "-batch", "-", stdin="\n".join(lines) + "\n")


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), f"cannot enter {namespace.name}")
