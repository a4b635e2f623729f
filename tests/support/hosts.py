"""Two hosts in network namespaces of their own, joined by one link and to nothing else."""

import os
import secrets
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest
from launchers import Launcher, absent

_ADDRESSES = {"near": "10.77.0.1", "far": "10.77.0.2"}

# Stands in for ssh: `enter [-x] ADDRESS COMMAND...`.
_ENTER = """#!/bin/sh
[ "$1" = -x ] && shift
case $1 in {near}) host=near ;; {far}) host=far ;; *) exit 255 ;; esac
shift
exec ip netns exec {prefix}-$host unshare --uts sh -c "hostname $host && exec $*"
"""


def _ip(words, check=True):
    return subprocess.run(["ip", *words.split()], check=check, capture_output=True, text=True)


class TwoHosts:
    """`launcher` runs MPICH's mpirun on the near host, and puts the odd ranks on the far one."""

    def __init__(self, prefix, mpirun, folder):
        self._prefix = prefix
        enter = folder / "enter"
        enter.write_text(_ENTER.format(prefix=prefix, **_ADDRESSES))
        enter.chmod(0o755)
        options = f"-launcher ssh -launcher-exec {enter} -iface wire -hosts {','.join(_ADDRESSES.values())}"
        words = ("ip", "netns", "exec", f"{prefix}-near", *mpirun.words, *options.split())
        # The hosts share their memory, and MPICH must not find that out.
        settings = {"FI_PROVIDER": "tcp", "UCX_TLS": "tcp,self", "UCX_NET_DEVICES": "wire"}
        self.launcher = Launcher(words, settings)

    def set_link(self, state):
        _ip(f"-n {self._prefix}-far link set wire {state}")
        time.sleep(1.2)  # the kernel takes up to a second to pass on a change of carrier

    def bytes_sent_by_far(self):
        path = "/sys/class/net/wire/statistics/tx_bytes"
        return int(_ip(f"netns exec {self._prefix}-far cat {path}").stdout)


@contextmanager
def two_hosts(mpirun, folder):
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    if not shutil.which("ip"):
        absent("there is no ip command: apt-get install iproute2")
    prefix = f"tmmc-{secrets.token_hex(4)}"
    with ExitStack() as stack:
        for host in _ADDRESSES:
            if (made := _ip(f"netns add {prefix}-{host}", check=False)).returncode:
                pytest.skip(f"network namespaces cannot be made here: {made.stderr.strip()}")
            stack.callback(_ip, f"netns delete {prefix}-{host}")
        _ip(f"link add wire netns {prefix}-near type veth peer name wire netns {prefix}-far")
        for host, address in _ADDRESSES.items():
            for words in (f"address add {address}/30 dev wire", "link set wire up", "link set lo up"):
                _ip(f"-n {prefix}-{host} {words}")
        hosts = TwoHosts(prefix, mpirun, folder)
        hosts.set_link("up")
        yield hosts
