"""CURVE key files, format version 1: one JSON file for each node, and one for the harness."""

import json
from dataclasses import dataclass
from pathlib import Path

import zmq

FORMAT_VERSION = 1
HARNESS = "harness"

_MOST_BYTES = 4 << 20


class KeyFileError(Exception):
    pass


@dataclass(frozen=True)
class Keys:
    """A secret key, and the public keys that its owner trusts, all in Z85.

    A node trusts the harness alone, and learns the other nodes' keys from it. The harness's `trusted`
    is the allow-list of the whole stripe.
    """

    name: str
    secret: str
    trusted: dict[str, str]

    @property
    def public(self) -> str:
        return zmq.curve_public(self.secret.encode()).decode()

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **vars(self)}, indent=2) + "\n"


def new_keys(nodes: list[str]) -> list[Keys]:
    pairs = {name: [key.decode() for key in zmq.curve_keypair()] for name in (HARNESS, *nodes)}
    return [
        Keys(name, secret, {peer: pairs[peer][0] for peer in (nodes if name == HARNESS else [HARNESS])})
        for name, (_, secret) in pairs.items()
    ]


def read_keys(path: str | Path, name: str) -> Keys:
    """`name`'s keys, from its file or from the folder that holds it."""
    path = Path(path) / f"{name}.key" if Path(path).is_dir() else Path(path)
    try:
        with path.open("rb") as file:
            document = json.loads(file.read(_MOST_BYTES))
        if (version := document.pop("format_version")) != FORMAT_VERSION:
            raise KeyFileError(
                f"{path} has format version {version!r}, and this release reads {FORMAT_VERSION}"
            )
        keys = Keys(**document)
        for key in (keys.secret, *keys.trusted.values()):
            if len(key) != 40:
                raise ValueError(key)
            zmq.curve_public(key.encode())
    except OSError as error:
        raise KeyFileError(
            f"cannot read {path}: {error.strerror}; `stripe-emu keys` makes key files"
        ) from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, zmq.ZMQError):
        raise KeyFileError(f"{path} is no key file; `stripe-emu keys` makes them") from None
    if keys.name != name or (name != HARNESS and HARNESS not in keys.trusted):
        raise KeyFileError(f"{path} holds the key of {keys.name!r}, not of {name}")
    return keys
