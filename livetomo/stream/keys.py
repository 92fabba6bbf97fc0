"""CURVE: encrypt a connection, and admit only the clients whose keys are listed."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from livetomo.errors import StreamError

KeyFile: TypeAlias = str | os.PathLike[str]
_DOMAIN = "livetomo"


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key, to share, and STEM.key_secret, which only its owner can read."""
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in paths:
        if path.exists():
            raise StreamError(f"{path} exists, and keys are never overwritten. Choose a new name.")
    stem.parent.mkdir(parents=True, exist_ok=True)
    paths[1].touch(mode=0o600, exist_ok=False)
    zmq.auth.create_certificates(stem.parent, stem.name)
    return paths


def _load(path: KeyFile) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in (public, secret) if key is not None):
            return public, secret
    except Exception:  # pyzmq raises many kinds on a file that is not a certificate
        pass
    raise StreamError(
        f"{path} is missing, or is not a key file. Make keys with: livetomo keys NAME"
    )


def _load_pair(path: KeyFile) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise StreamError(f"{path} holds only a public key. Give your own .key_secret file.")
    return public, secret


@dataclass(frozen=True)
class ClientKeys:
    """Who we are, and whom we expect at the other end."""

    pair: tuple[bytes, bytes]
    server: bytes

    @classmethod
    def load(cls, key: KeyFile | None, server_key: KeyFile | None) -> Self | None:
        """Return None for a connection without keys."""
        if server_key is None:
            return None
        if key is None:
            raise StreamError("A server's key needs your own too: give key, a .key_secret file.")
        return cls(_load_pair(key), _load(server_key)[0])

    def apply(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_publickey, socket.curve_secretkey = self.pair
        socket.curve_serverkey = self.server


@dataclass(frozen=True)
class ServerKeys:
    """Who we are, and whom we admit."""

    pair: tuple[bytes, bytes]
    allowed: frozenset[bytes]

    @classmethod
    def load(cls, key: KeyFile | None, allow: KeyFile | Iterable[KeyFile] | None) -> Self | None:
        """`allow` names .key files, or folders of them. Return None for a socket without keys."""
        if key is None and not allow:
            return None
        if key is None or not allow:
            raise StreamError(
                "CURVE needs both key (your .key_secret file) and allow (the clients' .key files)."
            )
        listed = [Path(allow)] if isinstance(allow, str | os.PathLike) else list(map(Path, allow))
        files = [
            file for path in listed for file in (path.glob("*.key") if path.is_dir() else [path])
        ]
        if not files:
            raise StreamError(f"There is no .key file in {listed[0]}, so no client could connect.")
        return cls(_load_pair(key), frozenset(_load(file)[0] for file in files))

    def callback(self, domain: str, key: bytes) -> bool:
        """Answer pyzmq's authenticator."""
        return key in self.allowed

    def apply(self, socket: zmq.Socket[bytes]) -> ThreadAuthenticator:
        """Secure a socket that is not yet bound. Stop the authenticator after closing it."""
        authenticator = ThreadAuthenticator(socket.context)
        authenticator.start()
        authenticator.configure_curve_callback(_DOMAIN, self)
        socket.curve_publickey, socket.curve_secretkey = self.pair
        socket.curve_server = True
        socket.zap_enforce_domain, socket.zap_domain = (
            1,
            _DOMAIN.encode(),
        )  # no authenticator, no entry
        return authenticator
