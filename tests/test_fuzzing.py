"""Seeded mutations of sound input end in a result or a LivetomoError, in little time and memory.

The caps are a hundred times the usual cost: they catch a hang or an explosion, and time nothing.
"""

import json
import re
import struct
import time
import tracemalloc
import zlib
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.core.batch import Batch
from livetomo.core.file_options import FileOptions
from livetomo.reading.record_sources import open_source
from livetomo.runs import journal
from livetomo.runs.entries import Ledger
from livetomo.stream import wire
from tests.runs.test_journal import CONTENT, ENDS
from tests.tiers import thorough

MAX_SECONDS, MAX_BYTES = 10.0, 100_000_000
WORDS = [
    *b"0 -1 1e999 nan NaN null true [] {} [[ ]] ( ) ** , ; : \" ' . e j".split(),
    *b"1e-320 9999999999999999999".split(),
    *b"kron(eye(16),eye(16)) eye(99999) 9**9**9 ket(2,7) sqrt(-1) LTJ1 <U9 O V0 us".split(),
    *(
        b"\n",
        b"\r",
        b"\t",
        b"\0",
        b"\xff\xfe",
        b"\xef\xbb\xbf",
        b"(" * 3000,
        b"[" * 3000,
        b"9" * 5000,
    ),
]


def mutated(rng, content):
    for _ in range(rng.integers(1, 4)):
        words = list(re.finditer(rb'"[^"]*"|[\w.]+|.', content, re.S))
        if not words:
            break
        start, stop = words[rng.integers(len(words))].span()
        other = words[rng.integers(len(words))][0]
        choices = WORDS[rng.integers(len(WORDS))], other, other * 50, rng.bytes(1), b""
        end = [stop, stop, stop, start, len(content)][rng.integers(5)]
        content = content[:start] + choices[rng.integers(5)] + content[end:]
    return content


BATCH = Batch.of(np.ones((2, 3), "<f4"), ["a", "b"], {"rotation": "x", "displacement": [1j, 2]})
SENDER = wire.Sender("r", "0" * 32)


def message(rng):
    headers = (
        wire.encode_header(SENDER, 5, BATCH),
        wire.encode_position(wire.Position(SENDER, 0, 9, False, 1, 3)),
    )
    header = mutated(rng, headers[rng.integers(2)])
    return lambda: wire.decode([wire.REPLY_PREFIX, header, bytes(24)])


def ask(rng):
    topic = mutated(rng, wire.encode_ask(wire.Ask("me", 1, SENDER, 2, 3, 4, owner="o", age=1.5)))
    return lambda: wire.decode_ask(topic)


def journal_file(rng):
    content = mutated(rng, CONTENT)
    if rng.random() < 0.5:  # a header that is wrong though its checksum is right
        size, payload_size = struct.unpack_from("<II", CONTENT, 8)
        header, payload = mutated(rng, CONTENT[20 : 20 + size]), CONTENT[20 + size : ENDS[0]]
        sizes = struct.pack("<III", 0, len(header), payload_size)
        checksum = struct.pack("<I", zlib.crc32(sizes + header + payload))
        content = b"LTJ1" + sizes + checksum + header + payload + CONTENT[ENDS[0] :]

    def read():
        ledger = Ledger()
        for entry in journal.scan(content).entries:
            ledger.enter(entry)
            json.dumps(entry.describe())

    return read


def expression(rng):
    texts = (
        b"2*pi * 1.5 MHz * (kron(sx, si) + kron(sz, proj(unit(excited + 1j * ground)))) / 2 MHz",
        b"rx(pi/2) * dag(sm) * sm * exp(-1 us / T) * dag(rx(pi/2)) + sqrt(2)**2 * eye(2)",
    )
    text = mutated(rng, texts[rng.integers(2)]).decode(errors="replace")
    model = {"kind": "effects", "dimension": 4 if "kron" in text else 2}
    config = {"model": model, "parameters": {"T": "2 us"}, "observables": {"a": text}}
    return lambda: livetomo.load_config(config)


QUADRATURES = livetomo.load_config({"model": {"kind": "quadrature", "max_photons": 2}}).model


def read_table(model):
    with open_source(Path("table.csv"), model, FileOptions()) as source:
        list(source.batches())


def text_table(rng):
    texts = (
        b"# title\nphase,value\n" + b"0.5,-1.25e0\n1.5,0.75\n" * 6,
        b'"n";"phase";"x"\r\n' + b"1;0,5;-1,25\r\n2;1,5;0,75\r\n" * 6 + b"end\r\n",
        b"0.5\t(1+2j)\n0.25\t011\n" * 6,
    )
    Path("table.csv").write_bytes(mutated(rng, texts[rng.integers(3)]))
    return lambda: read_table(QUADRATURES)


REGISTER = livetomo.load_config({"model": {"kind": "qubits", "qubits": 2}}).model
TABLES = {
    "quadratures": (QUADRATURES, "# title\nn,phase,x\n1,0.5,-1.25\n2,1.5,0.75\n1,2.5,0.25\n"),
    "counts by row": (REGISTER, "basis,outcome,counts\nXX,00,5\nXX,11,6\nZZ,00,7\n"),
    "counts by column": (REGISTER, "basis,00,01,10,11\nXX,5,1,2,3\nZZ,7,2,0,1\n"),
}
# A pattern that backtracks takes minutes on the long ones.
EXTREME_CELLS = "inf", "-inf", "9" * 100_000 + "x", "a" + " " * 100_000 + "b"


@pytest.mark.thorough
@pytest.mark.parametrize("table", TABLES)
def test_an_extreme_cell_anywhere_gives_no_hang_and_no_warning_of_numpy(table, recwarn):
    model, text = TABLES[table]
    for cell, extreme in product(re.finditer(r"[-\w.]+", text), EXTREME_CELLS):
        Path("table.csv").write_text(text[: cell.start()] + extreme + text[cell.end() :])
        started = time.process_time()
        with suppress(livetomo.LivetomoError):
            read_table(model)
        assert time.process_time() - started < MAX_SECONDS
    # Raised as errors, warnings would come back as the reader's refusals.
    assert not [each.message for each in recwarn if each.category is RuntimeWarning]


@pytest.mark.parametrize("parser", [message, ask, journal_file, expression, text_table])
@pytest.mark.parametrize("count", [50, thorough(200), pytest.param(10_000, marks=pytest.mark.slow)])
def test_a_result_or_a_clear_error(parser, count):
    rng, results = np.random.default_rng(count), 0
    for _ in range(count):
        parse, started = parser(rng), time.process_time()
        tracemalloc.start()
        try:
            parse()
            results += 1
        except livetomo.LivetomoError:
            pass
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < MAX_BYTES
        assert time.process_time() - started < MAX_SECONDS
    assert results  # or the mutations would be too gross to reach far


def test_a_journal_full_of_false_starts_is_not_read_again_for_each():
    frame = b"LTJ1" + struct.pack("<IIII", 0, 0, 2_000_000, 0)
    started = time.process_time()
    assert not [e for e in journal.scan(frame * 200_000).entries if e.kind != "damaged"]
    assert time.process_time() - started < MAX_SECONDS
