"""CURVE key files, format version 1: one JSON file for each node, and one for the harness."""

import json
from dataclasses import dataclass
from pathlib import Path

import zmq

FORMAT_VERSION = 1
HARNESS = "harness"

_MOST_BYTES = 4 << 20


class KeyFileError(Exception):
    """A key file cannot be read, or is not the one that was asked for."""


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
        """The public key that belongs to the secret one, in Z85."""
        return zmq.curve_public(self.secret.encode()).decode()

    def to_json(self) -> str:
        """Return the text of a key file."""
        return json.dumps({"format_version": FORMAT_VERSION, **vars(self)}, indent=2) + "\n"


def new_keys(nodes: list[str]) -> list[Keys]:
    """Return fresh keys for the harness, and then for each of the nodes with these names."""
    public_keys = {}
    secret_keys = {}
    for name in (HARNESS, *nodes):
        public, secret = zmq.curve_keypair()
        public_keys[name] = public.decode()
        secret_keys[name] = secret.decode()
    keys = []
    for name, secret_key in secret_keys.items():
        peers = nodes if name == HARNESS else [HARNESS]
        keys.append(Keys(name, secret_key, trusted={peer: public_keys[peer] for peer in peers}))
    return keys


def read_keys(path: str | Path, name: str) -> Keys:
    """Return the keys of the process `name`, from its file or from the folder that holds it."""
    path = Path(path)
    if path.is_dir():
        path /= f"{name}.key"
    try:
        with path.open("rb") as file:
            document = json.loads(file.read(_MOST_BYTES))
        version = document.pop("format_version")
        if version != FORMAT_VERSION:
            raise KeyFileError(
                f"{path} has format version {version!r}, and this release reads {FORMAT_VERSION}"
            )
        keys = Keys(**document)
        for key in (keys.secret, *keys.trusted.values()):
            if len(key) != 40:
                raise ValueError(key)
            zmq.curve_public(key.encode())  # raises unless it is Z85
    except OSError as error:
        raise KeyFileError(
            f"cannot read {path}: {error.strerror}; `stripe-emu keys` makes key files"
        ) from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, zmq.ZMQError):
        raise KeyFileError(f"{path} is no key file; `stripe-emu keys` makes them") from None
    if keys.name != name or (name != HARNESS and HARNESS not in keys.trusted):
        raise KeyFileError(f"{path} holds the key of {keys.name!r}, not of {name}")
    return keys
