"""Pickle what is known of some records, without the model that they refer to."""

import io
import pickle
from collections.abc import Sequence
from typing import Any


def pack(thing: object, shared: Sequence[object]) -> bytes:
    """Each of the `shared` objects is written as its position among them."""
    positions = {id(part): position for position, part in enumerate(shared)}

    class Packer(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            return positions.get(id(part))

    stream = io.BytesIO()
    Packer(stream, pickle.HIGHEST_PROTOCOL).dump(thing)
    return stream.getvalue()


def unpack(packed: bytes, shared: Sequence[object]) -> Any:
    """Undo `pack`. The bytes must come from our own workers, never from a sender."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, position: int) -> object:
            return shared[position]

    return Unpacker(io.BytesIO(packed)).load()
