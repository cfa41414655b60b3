"""A checksum that keeps up with the fronthaul."""

from xxhash import xxh3_64_intdigest

from nodes.transport.sockets import Frames


def checksum(frames: Frames) -> bytes:
    """The low 32 bits of XXH3, with each frame's hash as the seed of the next."""
    digest = 0
    for frame in frames:
        digest = xxh3_64_intdigest(frame, digest)
    return (digest & 0xFFFF_FFFF).to_bytes(4)
