"""Outcomes that are spelt as strings or packed into numbers, and the end at which they begin.

Errors continue a sentence that begins with the file's name.
"""

from dataclasses import replace

import numpy as np

from livetomo.core.arrays import Array, is_whole
from livetomo.core.errors import StorageError
from livetomo.core.file_options import FileOptions
from livetomo.reading.layouts.metadata import SETTING, Metadata
from livetomo.reading.layouts.stored import Stored, as_texts

_PEEK = 200
_MAX_DIGITS = 15  # that a table's numbers keep
_BASIS = SETTING + "basis"


def is_reversed(stored: Stored, options: FileOptions) -> bool:
    """Tell whether the first qubit or sample is the rightmost bit of a string."""
    order = options.bit_order or stored.bit_order
    if order == "open":
        raise StorageError(
            "has bits, but does not say at which end they begin. Add one of:"
            "\n  --bit-order qiskit    (the first is the rightmost, or the lowest of a number)"
            "\n  --bit-order left"
        )
    return order == "qiskit"


def chosen_places(width: int, options: FileOptions) -> list[int]:
    """Return the bits that --bits names, or else all, counted from the first bit."""
    if not options.bits:
        return list(range(width))
    places = list(map(int, options.bits.split(",")))
    if max(places) >= width:
        raise StorageError(f"has strings of {width} bits, and no bit {max(places)}.")
    return places


def from_hex(text: str, width: int) -> str:
    """Spell 0x2 in at least `width` bits. Leave other text as it is."""
    is_hex = text.startswith("0x") and set(text[2:].lower() or "?") <= set("0123456789abcdef")
    return format(int(text, 16), f"0{width}b") if is_hex else text


def too_many_bits(width: int, wanted: int) -> StorageError:
    runs = (range(first, first + wanted) for first in sorted({0, width - wanted}))
    options = "".join(f"\n  --bits {','.join(map(str, run))}" for run in runs)
    return StorageError(
        f"has strings of {width} bits, as from a further register, but the config reads {wanted}. "
        f"Say which to use, counted from the first bit, as in:{options}"
    )


def as_digits(stored: Stored, length: int, options: FileOptions) -> Stored:
    """Read "010" as the outcomes 0, 1, 0. Given their `length`, also 10, 0x2 and packed bits."""
    if not stored.size or stored.dtype.kind == "c":
        return stored
    if not stored.is_text and not _have_lost_zeros(stored, length):
        return _unpacked(stored, length, options)
    texts = _digit_texts(stored.peek(_PEEK), length)
    if not all(text.isascii() and text.isdigit() for text in texts):
        return stored
    # Strings of one length are whole. Others have lost their leading zeros.
    has_one_length = stored.is_text and len(set(map(len, texts))) == 1
    width = len(texts[0]) if has_one_length or not length else length
    step = -1 if width > 1 and is_reversed(stored, options) else 1
    places = [range(width)[::step][k] for k in chosen_places(width, options)]

    def digits(strings: Array) -> Array:
        texts = _digit_texts(strings, length)
        texts = texts if has_one_length else [text and text.zfill(width) for text in texts]
        # A string of another length becomes an outcome that no model has, and is rejected.
        whole = "".join(text if len(text) == width else "~" * width for text in texts)
        codes = np.frombuffer(whole.encode("ascii", "replace"), np.uint8)
        return (codes - ord("0")).reshape(*strings.shape, width)[..., places]

    spelt = stored.with_last_axes(digits, (len(places),), np.uint8)
    return replace(spelt, dims=(*stored.dims, "digit"))


def _have_lost_zeros(stored: Stored, length: int) -> bool:
    """Tell whether numbers such as 10 and 11 were strings of bits."""
    if len(stored.long_axes) != 1 or not 1 < length <= _MAX_DIGITS or stored.dtype == np.uint8:
        return False
    peek = stored.peek(50 * _PEEK)
    return bool(10 <= peek.max() < 10**length) and set("".join(as_texts(peek).flat)) <= set("01")


def _unpacked(stored: Stored, length: int, options: FileOptions) -> Stored:
    """Give the bits of one whole number for each shot, as Qiskit's samplers pack them."""
    are_bytes = stored.dtype == np.uint8 and len(stored.shape) > 1 and stored.shape[-1] == 1
    is_flat = len(stored.long_axes) == 1 and options.bit_order
    if length < 2 or stored.dtype.kind not in "iuf" or not (are_bytes or is_flat):
        return stored
    peek = stored.peek()
    width = max(length, 8 * bool(options.bits))
    if not np.isin(peek, range(1 << min(width, 16))).all() or not (are_bytes or peek.max() > 1):
        return stored
    if peek.max() <= 1 and not options.bit_order:
        return stored
    step = 1 if is_reversed(replace(stored, bit_order="open"), options) else -1
    shifts = [range(width)[::step][k] for k in chosen_places(width, options)]

    def digits(numbers: Array) -> Array:
        is_valid = (numbers >= 0) & (numbers < 1 << width) & is_whole(numbers)
        whole = np.where(is_valid, numbers, 0).astype(np.int64)
        return np.where(is_valid[..., None], whole[..., None] >> shifts & 1, 255).astype(np.uint8)

    single = stored.at(len(stored.shape) - 1, 0) if are_bytes else stored
    spelt = single.with_last_axes(digits, (len(shifts),), np.uint8)
    return replace(spelt, dims=(*single.dims, "digit"))


def _digit_texts(strings: Array, length: int) -> list[str]:
    texts = [text.strip("|<> '\"").replace(" ", "") for text in as_texts(strings).ravel().tolist()]
    for k, text in enumerate(texts):
        if length and text[:2] == "0x":
            texts[k] = from_hex(text, length)
        elif text[:2] == "0b":
            texts[k] = text[2:].zfill(length)
    return texts


def order_bases(metadata: Metadata) -> None:
    """Let each basis begin with its first qubit. Qiskit's own Pauli labels end with that."""
    options = metadata.options
    bases = metadata.values_of(_BASIS)
    if options.basis_order == "qiskit" and _BASIS in metadata.in_turn:
        metadata.in_turn[_BASIS] = _mirrored(metadata.in_turn[_BASIS])
    if bases is None or not bases.is_text or bases.bit_order == "fixed":
        return
    if options.basis_order == "qiskit":
        metadata.replace_values(_BASIS, bases.converted(_mirrored, bases.peek(1).dtype))
    if options.basis_order or (options.bit_order or metadata.stored.bit_order) != "qiskit":
        return
    found = np.unique(bases.peek())
    is_given_here = ":" in options.settings.get("basis", "")
    if is_given_here or (found == _mirrored(found)).all():
        return
    if bases.bit_order == "open":
        raise StorageError(
            "has bases, but does not say at which end they begin. Add one of:"
            "\n  --basis-order qiskit    (the first qubit is the rightmost, as in a Pauli label)"
            "\n  --basis-order left"
        )
    metadata.doubts.append(
        "The bits begin at the right, but the bases are read from the left. If they are Qiskit's "
        "Pauli labels, give --basis-order qiskit; if not, --basis-order left."
    )


def _mirrored(texts: Array) -> Array:
    if texts.dtype.kind not in "OSU":
        return texts
    distinct, which = np.unique(as_texts(texts), return_inverse=True)
    return np.array([text[::-1] for text in distinct.tolist()])[which].reshape(texts.shape)
