"""Run as `unshare -n python loopback_only.py ARGUMENTS`: brings loopback up, and becomes `python ARGUMENTS`."""

import fcntl
import os
import socket
import struct
import sys

SET_FLAGS, UP = 0x8914, 1

with socket.socket() as handle:
    fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
with open("/proc/net/route") as routes:  # noqa: PTH123
    assert len(routes.readlines()) <= 1, "this namespace has a way out"
os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
