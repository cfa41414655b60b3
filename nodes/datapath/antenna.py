"""A node's end of the air: an AP's own samples, or the CPU's payload, and what is handed over with them."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cached_property

from nodes.algorithms.precoder import Named
from nodes.arrays import Array
from nodes.datapath.role import Reception
from nodes.datapath.slot_listener import SlotListener
from nodes.transport import sockets
from nodes.transport.fronthaul.formats import F64
from nodes.transport.messages import NOTICES, ORDERS, Air, Configure, Listening
from nodes.transport.ring import RingOffer, new_ring
from nodes.transport.sockets import Frame, Socket

_BATCH = 512  # messages that are read at a time


class Antenna:
    """Receives a node's blocks from its radio worker, over a socket or through shared memory.

    An AP offers the worker a ring of `slots` blocks. A slot is used again only once its block has been
    settled, so the AP never finds one changed.

    Under NR an AP gets whole NR slots over the socket, and makes their tiles inside the context `busy`.
    """

    def __init__(
        self, config: Configure, air: Socket, slots: int, busy: AbstractContextManager[None]
    ) -> None:
        self._config = config
        self._air = air
        self._busy = busy
        self._at_cpu = config.ap is None
        self._shape = (len(config.p), config.tau_d) if self._at_cpu else (config.antennas, config.tau_c)
        self._ring: Array | None = None
        self._offer: RingOffer | None = None
        self._hears_slots = config.pusch is not None and not self._at_cpu
        if not (self._at_cpu or self._hears_slots) and (ring_and_offer := new_ring((slots, *self._shape))):
            self._ring, self._offer = ring_and_offer
        self._known: Named = {}
        self._receiver_knows: Named = {}
        air.send(NOTICES.encode(Listening(self._offer)))

    def heard(self, epoch: int) -> Iterator[tuple[int, Reception]]:
        """Yield the number and the air of each block of this epoch that has come."""
        for header, *frames in map(sockets.views, sockets.waiting(self._air, _BATCH)):
            order = ORDERS.decode(header)
            if not isinstance(order, Air) or order.epoch != epoch:
                continue
            if self._hears_slots:
                yield from enumerate(self._tiles(order, frames[0]), order.block)
                continue
            if order.long_term is not None:
                self._known, self._receiver_knows = {}, {}
                for share in order.long_term:
                    arrays = self._receiver_knows if share.for_receiver else self._known
                    arrays[share.name] = share.value[0, ...]
            for index, frame in enumerate(frames):
                block = order.block + index
                array = self._samples(frame, block)
                reception = Reception(
                    samples=None if self._at_cpu else array,
                    H_hat=None if order.H_hat is None else order.H_hat[index],
                    statistics=order.statistics,
                    known=self._known,
                    receiver_knows=self._receiver_knows,
                    payload=array if self._at_cpu else None,
                    p=order.p,
                )
                yield block, reception

    def close(self) -> None:
        """Give up the shared memory."""
        if self._offer:
            os.close(self._offer.descriptor)

    @cached_property
    def _listener(self) -> SlotListener:
        return SlotListener(self._config)

    def _tiles(self, order: Air, frame: Frame) -> list[Reception]:
        """Return the tiles in a frame with an NR slot's samples."""
        antennas = self._config.antennas
        with self._busy:
            samples = F64.decode_chunks([frame], antennas, len(frame) // F64.size(antennas, 2))[0]
            slot = order.block // self._listener.tiles_a_slot
            return self._listener.hear(slot, samples, order.statistics, order.p).tiles

    def _samples(self, frame: Frame, block: int) -> Array | None:
        """Return a block's array from its frame or, if that is empty, from its slot of the ring."""
        if frame:
            samples: Array = F64.decode_chunks([frame], *self._shape)[0]
            return samples
        return None if self._ring is None else self._ring[block % len(self._ring)]
