"""Hosts and ports as users write them."""

import ipaddress
import socket
from dataclasses import dataclass

CONTROL_PORT = 5550
LOOPBACK = "127.0.0.1"
EVERYWHERE = "0.0.0.0"

_HIGHEST_PORT = 65_534


@dataclass(frozen=True)
class Address:
    """A host and a port. The host is an IPv4 address or a name, and port 0 is any free one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int) -> "Address":
        """Return the address in a text HOST or HOST:PORT, or raise a ValueError."""
        host, colon, port = text.removeprefix("tcp://").partition(":")
        if not 0 < len(host) <= 253 or (colon and not port.isdecimal()):
            raise ValueError(f"{text!r} is not HOST or HOST:PORT, with an IPv4 address or a name")
        if colon and int(port) > _HIGHEST_PORT:
            raise ValueError(
                f"the port in {text!r} is too high; the highest is {_HIGHEST_PORT}, since a harness also "
                "takes the port after its own"
            )
        return cls(host, int(port) if colon else default_port)

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def resolved(self) -> "Address":
        """Return the address with its name looked up, or raise an OSError.

        ZeroMQ would do that in the thread that serves every socket.
        """
        try:
            return Address(socket.gethostbyname(self.host), self.port)
        except UnicodeError:
            raise OSError(0, "that is no host name") from None

    def local_ip(self) -> str:
        """Return the IP address from which this computer would reach the address.

        It connects a UDP socket to find out, which sends nothing.
        """
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect((self.host, self.port))
            return str(probe.getsockname()[0])

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def unprotected_text(address: Address) -> str:
    """Return the refusal of an address beyond loopback that is used without keys."""
    return (
        f"{address.host} is beyond loopback, where anyone could join or listen in; add --keys "
        "(`stripe-emu keys` makes them), or --insecure on a network that is yours alone"
    )
