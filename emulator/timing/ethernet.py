"""What a message takes on a link of Ethernet frames with eCPRI headers."""

import math

_ETHERNET_BYTES = 38  # the preamble 8, the header 14, the checksum 4 and the gap between frames 12
_ECPRI_BYTES = 8  # the common header 4, and the identity and the sequence number of a message of IQ data 4
_LEAST_PAYLOAD = 46


def framed_bytes(size: float, mtu: int | None) -> float:
    """Return the bytes for which a message of this `size` keeps a link busy. Without an `mtu` it is bare.

    Each message has frames of its own, and each frame's payload of up to `mtu` bytes begins with eCPRI's
    header. A short last frame is padded.
    """
    if mtu is None:
        return size
    room = mtu - _ECPRI_BYTES
    full_frames = max(1, math.ceil(size / room)) - 1
    last_payload = max(_LEAST_PAYLOAD, size - full_frames * room + _ECPRI_BYTES)
    return full_frames * (mtu + _ETHERNET_BYTES) + last_payload + _ETHERNET_BYTES
