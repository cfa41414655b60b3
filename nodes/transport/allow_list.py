"""Admission by key. Without this, CURVE lets in anyone who knows the server's public key.

It is a file of its own because it imports asyncio, which only a run with keys should pay for.
"""

from collections.abc import Mapping
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85


class KeyAllowList(ThreadAuthenticator):
    """Admits the keys in `allowed`, and tags each message with its sender's name as the User-Id."""

    def __init__(self, context: zmq.Context[Any], allowed: Mapping[str, str]) -> None:
        super().__init__(context)
        self._names = {key.encode(): name for name, key in allowed.items()}
        self.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        """Tell pyzmq whether a client's public key, in Z85, may connect."""
        return key in self._names

    def curve_user_id(self, client_public_key: bytes) -> str:
        """Tell pyzmq the name that belongs to an admitted public key, which is given as raw bytes."""
        return self._names[z85.encode(client_public_key)]
