"""CURVE: encrypt a connection, and admit only the clients whose keys are listed."""

import contextlib
import os
import subprocess
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

import zmq
import zmq.auth
from zmq.utils import z85

from livetomo.core.errors import StreamError

KeyFile: TypeAlias = str | os.PathLike[str]
_DOMAIN = b"livetomo"
_OWNER = "*S-1-3-4"  # Windows' name for whoever owns a file, in every language


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key, to share, and STEM.key_secret, which only its owner can read."""
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in paths:
        if path.exists():
            raise StreamError(f"{path} exists, and keys are never overwritten. Choose a new name.")
    stem.parent.mkdir(parents=True, exist_ok=True)
    paths[1].touch(mode=0o600, exist_ok=False)
    if os.name == "nt":  # where the mode means nothing
        _restrict_to_owner(paths[1])
    zmq.auth.create_certificates(stem.parent, stem.name)
    return paths


def _restrict_to_owner(path: Path) -> None:
    command = ["icacls", str(path), "/inheritance:r", "/grant:r", f"{_OWNER}:F"]
    try:
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        path.unlink()
        raise StreamError(
            f"{path} cannot be closed to other users. Make the keys on an NTFS disk, such as in "
            "your home folder."
        ) from None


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

    def apply(self, socket: zmq.Socket[bytes]) -> None:
        """Secure a socket that is not yet bound, and is alone in its context."""
        # pyzmq's own authenticator needs an event loop that Windows does not have by default.
        requests = socket.context.socket(zmq.REP)
        requests.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._admit, args=[requests], daemon=True).start()
        socket.curve_publickey, socket.curve_secretkey = self.pair
        socket.curve_server = True
        socket.zap_domain = _DOMAIN
        socket.zap_enforce_domain = 1  # without an answer, nobody is admitted

    def _admit(self, requests: zmq.Socket[bytes]) -> None:
        """Answer ZeroMQ's authentication requests (its RFC 27) until the context ends."""
        with requests, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, number, _, _, _, mechanism, *credentials = requests.recv_multipart()
                is_listed = mechanism == b"CURVE" and z85.encode(credentials[0]) in self.allowed
                status = b"200" if is_listed else b"400"
                requests.send_multipart([version, number, status, b"", b"", b""])
