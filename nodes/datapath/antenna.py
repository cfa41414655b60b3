"""A node's end of the air: an AP's own samples, or the CPU's payload, and what is handed over with them."""

import os
from collections.abc import Iterator

from nodes.algorithms.precoder import Named
from nodes.arrays import Array
from nodes.datapath.role import Reception
from nodes.transport import sockets
from nodes.transport.fronthaul.formats import F64
from nodes.transport.messages import NOTICES, ORDERS, Air, Configure, Listening
from nodes.transport.ring import new_ring
from nodes.transport.sockets import Frame, Socket

_BATCH = 512


class Antenna:
    """An AP offers its radio worker shared memory of `slots` blocks.

    A slot is used again only once its block has been settled, so the AP never finds one changed.
    """

    def __init__(self, config: Configure, air: Socket, slots: int) -> None:
        self._air, self._at_cpu = air, config.ap is None
        self._shape = (len(config.p), config.tau_d) if self._at_cpu else (config.antennas, config.tau_c)
        made = None if self._at_cpu else new_ring((slots, *self._shape))
        self._ring, self._offer = made[0] if made else None, made[1] if made else None
        self._known: Named = {}
        air.send(NOTICES.encode(Listening(self._offer)))

    def heard(self, epoch: int) -> Iterator[tuple[int, Reception]]:
        """The blocks of this epoch that have come, each with its number."""
        for header, *frames in map(sockets.views, sockets.waiting(self._air, _BATCH)):
            if not isinstance(order := ORDERS.decode(header), Air) or order.epoch != epoch:
                continue
            if order.long_term is not None:
                self._known = {share.name: share.value[0, ...] for share in order.long_term}
            for at, frame in enumerate(frames):
                samples, H_hat = (
                    self._samples(frame, order.block + at),
                    None if order.H_hat is None else order.H_hat[at],
                )
                own, payload = (None, samples) if self._at_cpu else (samples, None)
                yield order.block + at, Reception(own, H_hat, order.statistics, self._known, payload)

    def close(self) -> None:
        if self._offer:
            os.close(self._offer.descriptor)

    def _samples(self, frame: Frame, block: int) -> Array | None:
        if frame:
            samples: Array = F64.decode_chunks([frame], *self._shape)[0]
            return samples
        return None if self._ring is None else self._ring[block % len(self._ring)]
