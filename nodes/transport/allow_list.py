"""Admission by key. Without this, CURVE lets in anyone who knows the server's public key."""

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
        return key in self._names

    def curve_user_id(self, client_public_key: bytes) -> str:
        return self._names[z85.encode(client_public_key)]
