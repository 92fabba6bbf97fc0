"""The wire format; docs/wire.md describes it for senders. Nothing is ever unpickled.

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

from livetomo.batch import MAX_TEXT, Batch
from livetomo.errors import RecordError, StreamError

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
_DTYPE = re.compile(r"[<>|=]?[biufcSU][1-9]\d?|(u?int|float|complex)\d{1,3}|bool")


class Message(NamedTuple):
    """Records `seq` to `seq + len(batch)` of a sender's run."""

    run: str
    seq: int
    batch: Batch
    replays: bool = False


class Position(NamedTuple):
    """A publisher's answer to an `Ask`: it holds the records from `oldest` up to `next`."""

    run: str
    oldest: int
    next: int
    ended: bool
    serial: int


class Ask(NamedTuple):
    """A subscriber has stored all of `run` before `stored`, and wants `first` up to `stop`."""

    reader: str
    serial: int
    run: str | None = None
    stored: int = 0
    first: int = 0
    stop: int = 0
    leaving: bool = False


def _dump(header: dict[str, Any]) -> bytes:
    return json.dumps({"v": VERSION, **header}).encode()


def encode_header(run: str, seq: int, batch: Batch) -> bytes:
    return _dump({"run": run, "seq": seq, **batch.describe(), "replay": True})


def encode_position(position: Position) -> bytes:
    return _dump({"position": position._asdict()})


def encode_ask(ask: Ask) -> bytes:
    return ASK_PREFIX + _dump(ask._asdict())


def decode_ask(topic: bytes) -> Ask:
    """Read a subscription that begins with `ASK_PREFIX`."""
    fields = _parse_header(topic[len(ASK_PREFIX) :])
    return Ask(
        _text(fields, "reader"),
        _number(fields, "serial"),
        None if fields.get("run") is None else _text(fields, "run"),
        stored=_number(fields, "stored"),
        first=_number(fields, "first"),
        stop=_number(fields, "stop"),
        leaving=fields.get("leaving") is True,
    )


def decode(frames: Sequence[Any]) -> Message | Position:
    """Read a message's frames, or raise a StreamError that says what is wrong with them."""
    if len(frames) != 3:
        raise StreamError(f"it has {len(frames)} frames, not 3 (topic, JSON header, array bytes)")
    topic, header = bytes(frames[0]), _parse_header(frames[1])
    is_reply = topic.startswith(REPLY_PREFIX)
    if topic != TOPIC and not is_reply:
        raise StreamError(f"its topic is {topic!r:.60}, not livetomo")
    if is_reply and isinstance(fields := header.get("position"), dict):
        oldest, end, serial = (_number(fields, key) for key in ("oldest", "next", "serial"))
        return Position(_text(fields, "run"), oldest, end, fields.get("ended") is True, serial)
    run, seq = _text(header, "run"), _number(header, "seq")
    dtype, shape = _dtype(_text(header, "dtype")), header.get("shape")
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
    except RecordError as error:
        raise StreamError(str(error).rstrip(".")) from None
    return Message(run, seq, batch, header.get("replay") is True)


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


def _number(header: dict[str, Any], key: str) -> int:
    value = header.get(key)
    if isinstance(value, float) and value.is_integer():  # some languages have no other numbers
        value = int(value)
    if type(value) is not int or not 0 <= value < _MAX_SEQ:
        raise StreamError(f"its {key} must be a whole number, 0 or more, but is {value!r:.60}")
    return value


@lru_cache(maxsize=64)
def _dtype(name: str) -> np.dtype[Any]:
    if _DTYPE.fullmatch(name):
        try:
            return np.dtype(name)
        except TypeError:
            pass
    raise StreamError(f'its dtype must be a number type such as "<f4", but is {name!r:.60}')
