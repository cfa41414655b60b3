"""Memory that one AP shares with its radio worker, if the two are on one host.

It is a file without a name, so nothing is left of it however the two end, and the size of /dev/shm does not
limit it. The AP makes it, and the worker opens it through /proc. Wherever that fails, sockets serve instead.
"""

import fcntl
import mmap
import os
import sys
from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array

Shape = tuple[int, int, int]
"""The slots, and the rows and columns of the samples in each."""


@dataclass(frozen=True, slots=True)
class RingOffer:
    """In another container or on another host the same numbers name another file, which its `name` shows."""

    pid: int
    descriptor: int
    name: str


def new_ring(shape: Shape) -> tuple[Array, RingOffer] | None:
    """The AP's side, which it can only read. The caller closes the descriptor."""
    if sys.platform != "linux":
        return None
    name, descriptor = f"stripe-air-{os.urandom(12).hex()}", None
    try:
        descriptor = os.memfd_create(name, os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING)
        os.posix_fallocate(descriptor, 0, _bytes(shape))  # or a lack of memory would be a SIGBUS later
        fcntl.fcntl(descriptor, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK)
        return _mapped(descriptor, shape, mmap.PROT_READ), RingOffer(os.getpid(), descriptor, name)
    except (OSError, AttributeError):
        if descriptor is not None:
            os.close(descriptor)
        return None


def open_ring(offer: RingOffer, shape: Shape) -> Array | None:
    """The worker's side."""
    path, wanted = f"/proc/{offer.pid}/fd/{offer.descriptor}", f"/memfd:{offer.name} (deleted)"
    try:
        if not offer.name.startswith("stripe-air-") or os.readlink(path) != wanted:
            return None
        descriptor = os.open(path, os.O_RDWR | os.O_CLOEXEC | os.O_NONBLOCK)
        try:
            same = os.readlink(f"/proc/self/fd/{descriptor}") == wanted
            return _mapped(descriptor, shape, mmap.PROT_READ | mmap.PROT_WRITE) if same else None
        finally:
            os.close(descriptor)
    except (OSError, ValueError):
        return None


def _bytes(shape: Shape) -> int:
    return 16 * shape[0] * shape[1] * shape[2]


def _mapped(descriptor: int, shape: Shape, access: int) -> Array:
    """With all its pages at once, which is quicker than a fault for each."""
    flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
    return np.frombuffer(mmap.mmap(descriptor, _bytes(shape), flags, access), "<c16").reshape(shape)
