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
"""A ring's number of slots, and the rows and columns of the complex samples in each."""


@dataclass(frozen=True, slots=True)
class RingOffer:
    """Where a worker can find an AP's ring: the AP's process, and its descriptor of the file."""

    pid: int
    descriptor: int
    name: str
    """The file's random name. In another container or on another host the same numbers name another file,
    which this shows.
    """


def new_ring(shape: Shape) -> tuple[Array, RingOffer] | None:
    """Make a ring, and return the AP's read-only view of it and the offer for the worker.

    The result is None where that cannot be done. The caller closes the offer's descriptor.
    """
    if sys.platform != "linux":
        return None
    name = f"stripe-air-{os.urandom(12).hex()}"
    descriptor = None
    try:
        descriptor = os.memfd_create(name, os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING)
        os.posix_fallocate(descriptor, 0, _size_bytes(shape))  # or a lack of memory would be a SIGBUS later
        fcntl.fcntl(descriptor, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK)
        return _mapped(descriptor, shape, mmap.PROT_READ), RingOffer(os.getpid(), descriptor, name)
    except (OSError, AttributeError):
        if descriptor is not None:
            os.close(descriptor)
        return None


def open_ring(offer: RingOffer, shape: Shape) -> Array | None:
    """Return the worker's writable view of an offered ring, or None if it cannot be reached from here."""
    path = f"/proc/{offer.pid}/fd/{offer.descriptor}"
    expected_target = f"/memfd:{offer.name} (deleted)"
    try:
        if not offer.name.startswith("stripe-air-") or os.readlink(path) != expected_target:
            return None
        descriptor = os.open(path, os.O_RDWR | os.O_CLOEXEC | os.O_NONBLOCK)
        try:
            if os.readlink(f"/proc/self/fd/{descriptor}") != expected_target:
                return None  # the path has come to name another file since it was checked
            return _mapped(descriptor, shape, mmap.PROT_READ | mmap.PROT_WRITE)
        finally:
            os.close(descriptor)
    except (OSError, ValueError):
        return None


def _size_bytes(shape: Shape) -> int:
    """Return the size of a ring's file, at 16 bytes for each complex sample."""
    return 16 * shape[0] * shape[1] * shape[2]


def _mapped(descriptor: int, shape: Shape, access: int) -> Array:
    """Map a ring's file as a complex array, with all pages at once, which is quicker than a fault each."""
    flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
    return np.frombuffer(mmap.mmap(descriptor, _size_bytes(shape), flags, access), "<c16").reshape(shape)
