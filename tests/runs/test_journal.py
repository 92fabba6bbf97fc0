import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from livetomo.core.batch import Batch
from livetomo.runs.atomic import DamageError
from livetomo.runs.entries import Entry
from livetomo.runs.journal import JournalWriter, scan
from livetomo.runs.paths import RunPaths
from livetomo.runs.segment import read_segment, write_segment

ENTRIES = [
    Entry("records", 1.0, "a", 0, 2, batch=Batch.of(np.arange(6, dtype=">i2").reshape(2, 3))),
    Entry("lost", 2.0, "a", 2, 5),
    Entry(
        "records",
        3.0,
        "../\ud800",
        0,
        2,
        batch=Batch.of(
            [1j, 2],
            ["\N{GREEK SMALL LETTER ALPHA}", ""],
            {"rotation": ["x", "yy"], "displacement": 1j},
        ),
    ),
    Entry("rejected", 4.0, "a", 7, 1, text="why", batch=Batch.of(np.array([["ab"]]))),
    Entry("records", 5.0, "a", 3, 1, True, batch=Batch.of(np.ones((1, 3), ">i2"))),
    Entry("records", 6.0, "b", 0, 1, batch=Batch.of([True], "")),
    Entry("note", 7.0, text="<b>\0</b>"),
]


def plain(entries):
    return [
        (
            e._replace(batch=None),
            e.batch and (e.batch.records.dtype, str(e.batch.to_array().tolist())),
        )
        for e in entries
    ]


def journal_bytes():
    with tempfile.TemporaryDirectory() as folder:
        (paths := RunPaths(Path(folder))).records.mkdir()
        writer, ends = JournalWriter(paths, 0), []
        for entry in ENTRIES:
            writer.append(entry)
            ends.append(writer.size)
        writer.close()
        return paths.journal(0).read_bytes(), ends


CONTENT, ENDS = journal_bytes()


def test_a_journal_cut_anywhere_gives_its_whole_entries():
    for cut in range(len(CONTENT) + 1):
        found = scan(CONTENT[:cut])
        assert plain(found.entries) == plain(ENTRIES[: np.searchsorted(ENDS, cut, "right")])
        assert not found.is_damaged


def test_any_flipped_bit_costs_its_own_entry_and_no_other():
    for position in range(len(CONTENT)):
        changed = bytearray(CONTENT)
        changed[position] ^= 1 << position % 8
        found, broken = scan(bytes(changed)), np.searchsorted(ENDS, position, "right")
        whole = [entry for entry in found.entries if entry.kind != "damaged"]
        assert plain(whole) == plain(ENTRIES[:broken] + ENTRIES[broken + 1 :])
        assert found.is_damaged == (broken < len(ENTRIES) - 1)
        assert found.entries[broken].batch.records.tobytes() in changed


@settings(max_examples=300)
@given(
    st.lists(
        st.binary(max_size=30)
        | st.just(b"LTJ1" + b"\xff" * 16)
        | st.slices(len(CONTENT)).map(lambda s: CONTENT[s.start : s.stop]),
        max_size=5,
    )
)
def test_any_bytes_give_only_entries_that_were_written(pieces):
    whole = [entry for entry in scan(b"".join(pieces)).entries if entry.kind != "damaged"]
    written = iter(plain(ENTRIES))
    assert all(entry in written for entry in plain(whole))  # and in their order


def test_a_segment_holds_what_the_journal_held():
    write_segment(Path("s.h5"), scan(CONTENT).entries)
    assert plain(read_segment(Path("s.h5"))) == plain(ENTRIES)


def test_damage_to_a_segment_is_never_read_as_data():
    records = np.random.default_rng(0).normal(size=(300, 8))
    entries = [Entry("records", 1.0, "a", 0, 300, batch=Batch(records))]
    write_segment(Path("s.h5"), entries)
    content = Path("s.h5").read_bytes()
    start = content.index(records.tobytes())
    for damaged in (
        content[: len(content) // 2],
        content[: start + 800] + bytes(800) + content[start + 1600 :],
        b"",
    ):
        Path("s.h5").write_bytes(damaged)
        with pytest.raises(DamageError, match=r"s\.h5 is damaged"):
            read_segment(Path("s.h5"))
