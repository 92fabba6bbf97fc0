"""Addresses, and errors about them that say what to do."""

import contextlib
import ipaddress
import os
import re
import socket as sockets
from functools import cache
from pathlib import Path

import zmq

from livetomo.core.errors import StreamError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
_TCP_MAXRT = 5  # as Windows numbers it
_TCP = re.compile(r"(?:tcp://)?(?:(\[[0-9a-fA-F:.]+\]|[\w.\-*]*):)?(\d{1,5}|\*)", re.ASCII)


def normalise(address: str, *, binding: bool) -> str:
    """Return a full address. Without a host, it is this machine's loopback."""
    text = str(address).strip()
    if text.startswith("ipc://") and len(text) > len("ipc://"):
        return text
    match = _TCP.fullmatch(text)
    if not match:
        raise StreamError(f"{address!r} is not an address. Write it as in {DEFAULT_ADDRESS}.")
    host = match[1] or "127.0.0.1"
    port = match[2]
    if not (binding and port in ("*", "0")) and (port == "*" or not 0 < int(port) < 65536):
        raise StreamError(f"The port in the address {text} must be a number from 1 to 65535.")
    if not binding and host in ("*", "0.0.0.0"):
        raise StreamError(
            f"The address {text} is for binding. To connect, name the sender's machine, as in "
            f"tcp://127.0.0.1:{port}."
        )
    return f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}"


def is_local(address: str) -> bool:
    """Tell whether only this machine can reach a normalised address."""
    if address.startswith("ipc://"):
        return True
    try:
        return ipaddress.ip_address(
            address[len("tcp://") :].rpartition(":")[0].strip("[]")
        ).is_loopback
    except ValueError:
        return False


def bind(socket: zmq.Socket[bytes], address: str) -> str:
    """Bind, and return the address with the port that was chosen."""
    address = normalise(address, binding=True)
    socket.ipv6 = "[" in address
    if address.startswith("ipc://"):
        _check_vacant(Path(address.removeprefix("ipc://")))
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        remedy = (
            "Stop the program that holds it, or choose another port."
            if error.errno == zmq.EADDRINUSE
            else "Give an IP address of this machine, or * for all of them."
        )
        raise StreamError(
            f"Cannot bind {address}: {zmq.strerror(error.errno or 0)}. {remedy}"
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _check_vacant(path: Path) -> None:
    """ZeroMQ deletes whatever is at the path. Only a socket that nobody listens on may go."""
    if not (path.exists() or path.is_symlink()):
        return
    if not path.is_socket():
        raise StreamError(f"Cannot bind ipc://{path}: a file is there. Choose another path.")
    with sockets.socket(sockets.AF_UNIX) as probe:
        if probe.connect_ex(str(path)) == 0:
            raise StreamError(
                f"Cannot bind ipc://{path}: it is in use. Stop the program that holds it, or "
                "choose another path."
            )


@cache
def _limits_retransmission() -> bool:
    """Tell whether the system has that option. Where it has not, ZeroMQ would never connect."""
    option = _TCP_MAXRT if os.name == "nt" else getattr(sockets, "TCP_USER_TIMEOUT", None)
    with contextlib.suppress(OSError), sockets.socket() as probe:
        if option is not None:
            probe.setsockopt(sockets.IPPROTO_TCP, option, 10)
            return True
    return False


def connect(socket: zmq.Socket[bytes], address: str) -> None:
    """Connect to a normalised address; the peer need not be there yet."""
    socket.ipv6 = "[" in address
    # ZeroMQ's own heartbeats can abort the process when a queue is full; TCP's cannot.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 10
    socket.tcp_keepalive_intvl = 5
    # Keepalive probes only an idle link. On a busy one, what is sent must be acknowledged in time.
    socket.tcp_maxrt = 10_000 if _limits_retransmission() else 0  # ms
    socket.connect_timeout = 3000
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        raise StreamError(
            f"Cannot connect to {address}: {zmq.strerror(error.errno or 0)}. "
            f"Write the address as in {DEFAULT_ADDRESS}."
        ) from None
