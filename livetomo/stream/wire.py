"""The wire format; docs/sending.md describes it for senders. Nothing is ever unpickled.

Records travel as three frames. A subscriber talks back through subscriptions, the only thing that
a SUB socket can send: so replay needs no second port, passes proxies, and a bare PUB ignores it.
"""

import json
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from livetomo.core.batch import MAX_TEXT, SHOTS, Batch
from livetomo.core.errors import RecordError, StreamError

VERSION = 1
TOPIC = b"livetomo"
ASK_PREFIX = b"lt-ask/"
REPLY_PREFIX = b"lt-to/"
MAX_FRAME_BYTES = 1 << 27
MAX_HEADER_BYTES = 1 << 22
# In ZeroMQ's own queues. It must stay fixed: changing it on a live socket can stall that for good.
QUEUE_MESSAGES = 1000
_MAX_SEQ = 1 << 53
_MAX_AXES = 8
_INSTANCE = re.compile(r"[0-9a-f]{32}")
_DTYPE = re.compile(r"[<>|=]?[biufcSU][1-9]\d?|(u?int|float|complex)\d{1,3}|bool")


class Sender(NamedTuple):
    """Who numbers a stream of records."""

    name: str  # on the wire, the key "run"
    # Tells apart those of one name: a `Publisher`'s own token, or else a second one's address.
    instance: str = ""

    @property
    def is_unique(self) -> bool:
        """Whether a restart would give it another identity."""
        return bool(_INSTANCE.fullmatch(self.instance))

    @property
    def key(self) -> str:
        """Its entry among the senders' positions."""
        return f"{self.name}#{self.instance}" if self.instance else self.name

    @classmethod
    def of_key(cls, key: str) -> "Sender":
        name, _, instance = key.rpartition("#")
        return cls(name, instance) if "#" in key and _INSTANCE.fullmatch(instance) else cls(key)


class Message(NamedTuple):
    """Records `seq` to `seq + len(batch)` of a sender."""

    sender: Sender
    seq: int
    batch: Batch
    replays: bool = False
    simulated: bool = False


class Position(NamedTuple):
    """A publisher's answer to an `Ask`: it holds the records from `oldest` up to `next`."""

    sender: Sender
    oldest: int
    next: int
    ended: bool
    serial: int
    since: int | None = None  # the first record since the asking run began; older senders omit it
    is_first: bool = True  # no other run has asked before this one
    age: float = 0.0  # of the oldest record, in seconds


class Ask(NamedTuple):
    """A subscriber has stored a sender's records before `stored`, and wants `first` to `stop`."""

    reader: str
    serial: int
    sender: Sender | None = None
    stored: int = 0
    first: int = 0
    stop: int = 0
    leaving: bool = False
    owner: str = ""  # the run that the reader logs; unlike the reader, it outlasts a resume
    age: float = 0.0  # of that run, in seconds
    lost: int = 0  # how many of the records before `stored` the run has had to give up


def _dump(header: dict[str, Any]) -> bytes:
    return json.dumps({"v": VERSION, **header}).encode()


def _flat(fields: dict[str, Any]) -> dict[str, Any]:
    sender = fields.pop("sender")
    instance = {"instance": sender.instance} if sender and sender.instance else {}
    return {"run": sender and sender.name, **instance, **fields}


def encode_header(sender: Sender, seq: int, batch: Batch, *, simulated: bool = False) -> bytes:
    fields = {"sender": sender, "seq": seq, **_described(batch), "replay": True}
    return _dump(_flat(fields | ({"simulated": True} if simulated else {})))


def encode_position(position: Position) -> bytes:
    return _dump({"position": _flat(position._asdict())})


def encode_ask(ask: Ask) -> bytes:
    return ASK_PREFIX + _dump(_flat(ask._asdict()))


def decode_ask(topic: bytes) -> Ask:
    """Read a subscription that begins with `ASK_PREFIX`."""
    fields = _parse_header(topic[len(ASK_PREFIX) :])
    return Ask(
        _text(fields, "reader"),
        _number(fields, "serial"),
        None if fields.get("run") is None else _sender(fields),
        stored=_number(fields, "stored"),
        first=_number(fields, "first"),
        stop=_number(fields, "stop"),
        leaving=fields.get("leaving") is True,
        owner=_text(fields, "owner") if "owner" in fields else "",
        lost=_number(fields, "lost") if "lost" in fields else 0,
        age=_seconds(fields, "age"),
    )


def _decode_position(fields: dict[str, Any]) -> Position:
    return Position(
        _sender(fields),
        _number(fields, "oldest"),
        _number(fields, "next"),
        fields.get("ended") is True,
        _number(fields, "serial"),
        since=None if fields.get("since") is None else _number(fields, "since"),
        is_first=fields.get("is_first") is not False,
        age=_seconds(fields, "age"),
    )


def decode(frames: Sequence[Any]) -> Message | Position:
    """Read a message's frames, or raise a StreamError that says what is wrong with them."""
    if len(frames) != 3:
        raise StreamError(f"it has {len(frames)} frames, not 3 (topic, JSON header, array bytes)")
    topic = bytes(frames[0])
    header = _parse_header(frames[1])
    is_reply = topic.startswith(REPLY_PREFIX)
    if topic != TOPIC and not is_reply:
        raise StreamError(f"its topic is {topic!r:.60}, not livetomo")
    if is_reply and isinstance(fields := header.get("position"), dict):
        return _decode_position(fields)
    sender = _sender(header)
    seq = _number(header, "seq")
    dtype = number_type(_text(header, "dtype"))
    shape = header.get("shape")
    if not (
        isinstance(shape, list)
        and 0 < len(shape) <= _MAX_AXES
        and all(type(length) is int and 0 <= length <= MAX_FRAME_BYTES for length in shape)
        and 0 < math.prod(shape[1:]) <= MAX_FRAME_BYTES
    ):
        raise StreamError(f"its shape must be a list of lengths, but is {shape!r:.60}")
    needed = math.prod(shape) * dtype.itemsize
    if len(frames[2]) != needed:
        raise StreamError(
            f"shape {shape} and dtype {dtype.str} need {needed:,} bytes, "
            f"but it has {len(frames[2]):,}"
        )
    try:
        batch = Batch.from_description(header, np.frombuffer(frames[2], dtype).reshape(shape))
        batch = batch.averaged(header.get(SHOTS))
    except RecordError as error:
        raise StreamError(str(error).rstrip(".")) from None
    return Message(
        sender, seq, batch, header.get("replay") is True, header.get("simulated") is True
    )


def _parse_header(frame: Any) -> dict[str, Any]:
    if len(frame) > MAX_HEADER_BYTES:
        raise StreamError(f"its header has {len(frame):,} bytes; the limit is {MAX_HEADER_BYTES:,}")
    try:
        header = json.loads(bytes(frame).decode())
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict):
        raise StreamError("its header is not a JSON object")
    if header.get("v") != VERSION:
        raise StreamError(f"its header must have v = {VERSION}, but has {header.get('v')!r:.60}")
    return header


def _text(header: dict[str, Any], key: str) -> str:
    value = header.get(key)
    if not isinstance(value, str) or len(value) > MAX_TEXT:
        raise StreamError(
            f"its {key} must be text of at most {MAX_TEXT} characters, but is {value!r:.60}"
        )
    return value


def _sender(header: dict[str, Any]) -> Sender:
    # A bare sender may have a key of its own under this name, and unknown keys are ignored.
    instance = header.get("instance") if header.get("replay") is True or "serial" in header else ""
    is_ours = isinstance(instance, str) and _INSTANCE.fullmatch(instance)
    return Sender(_text(header, "run"), str(instance) if is_ours else "")


def _seconds(header: dict[str, Any], key: str) -> float:
    value = header.get(key, 0.0)
    if type(value) not in (int, float) or not 0 <= value < _MAX_SEQ:
        raise StreamError(f"its {key} must be a number of seconds, but is {value!r:.60}")
    return float(value)


def _number(header: dict[str, Any], key: str) -> int:
    value = header.get(key)
    if isinstance(value, float) and value.is_integer():  # some languages have no other numbers
        value = int(value)
    if type(value) is not int or not 0 <= value < _MAX_SEQ:
        raise StreamError(f"its {key} must be a whole number, 0 or more, but is {value!r:.60}")
    return value


@lru_cache(maxsize=64)
def number_type(name: str) -> np.dtype[Any]:
    if _DTYPE.fullmatch(name):
        try:
            return np.dtype(name)
        except TypeError:
            pass
    raise StreamError(f'its dtype must be a number type such as "<f4", but is {name!r:.60}')


def _described(batch: Batch) -> dict[str, Any]:
    """The shots are kept as a setting, but have a key of their own on the wire."""
    header = batch.describe()
    if SHOTS in batch.settings:
        header[SHOTS] = header["settings"].pop(SHOTS)
        if not header["settings"]:
            del header["settings"]
    return header
