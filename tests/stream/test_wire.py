import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from livetomo.core.batch import Batch
from livetomo.core.errors import StreamError
from livetomo.stream import wire
from livetomo.stream.address import is_local, normalise
from tests.support import frames

JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["<f4", "O", "V8", "U9", "re"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["re", "im", "a", "b c"]), inner, max_size=3)
    ),
    max_leaves=8,
)
GOOD = {"v": 1, "run": "r", "seq": 0, "dtype": "<f4", "shape": [2, 3]}


def test_the_documented_message():
    header = b'{"v": 1, "run": "any text", "seq": 7, "dtype": ">i2", "shape": [1, 2], "mine": {}}'
    message = wire.decode([b"livetomo", header, b"\x01\x00\xff\xfe"])
    assert (message.sender.name, message.seq, message.batch.records.tolist()) == (
        "any text",
        7,
        [[256, -2]],
    )


def test_labels_and_settings_go_there_and_back():
    batch = Batch.of(
        np.eye(2),
        ["a", "\N{GREEK SMALL LETTER ALPHA}"],
        {"displacement": [1j, 2], "rotation": "x", "final": [0, 1]},
    )
    back = wire.decode(
        [wire.TOPIC, wire.encode_header(wire.Sender("r"), 0, batch), batch.records.tobytes()]
    ).batch
    np.testing.assert_array_equal(back.to_array(), batch.to_array())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dtype": "O"}, "dtype"),
        ({"shape": [2, 4]}, "need 32 bytes"),
        ({"shape": [10**8, 0]}, "shape"),
        ({"seq": -1}, "seq"),
        ({"v": 2}, "v = 1"),
        ({"run": "r" * 201}, "200 characters"),
        ({"labels": ["a", "b", "c"]}, "one for each"),
        ({"labels": "a" * 201}, "200 characters"),
        ({"settings": {"../x": 1}}, "name"),
        ({"pad": " " * wire.MAX_HEADER_BYTES}, "limit"),
    ],
)
def test_refusals_name_their_cause(change, cause):
    with pytest.raises(StreamError, match=cause):
        wire.decode(frames(np.zeros((2, 3), "<f4"), **{"seq": 0} | change))


def decodes_or_refuses(message):
    tracemalloc.start()
    try:
        decoded = wire.decode(message)
        assert decoded.batch.records.nbytes == len(message[2])
        json.dumps(decoded.batch.describe())
    except StreamError as error:
        assert 10 < len(str(error)) < 400  # noqa: PT017
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1_000_000


@settings(max_examples=400)
@given(
    st.dictionaries(
        st.sampled_from([*GOOD, "labels", "settings", "replay", "position", "instance"]),
        JSON,
        max_size=2,
    )
)
def test_any_header_gives_a_message_or_a_refusal(changes):
    decodes_or_refuses([b"livetomo", json.dumps(GOOD | changes).encode(), bytes(24)])


@given(
    st.lists(
        st.binary(max_size=40)
        | st.sampled_from([b"livetomo", b"[" * 100_000, b"1" * 9000, json.dumps(GOOD).encode()]),
        max_size=5,
    )
)
def test_any_frames_give_a_message_or_a_refusal(message):
    decodes_or_refuses(message)


def test_addresses_are_local_unless_they_say_otherwise():
    for short in ("5555", ":5555", "localhost:5555", "tcp://127.0.0.1:5555"):
        assert normalise(short, binding=True) == "tcp://127.0.0.1:5555"
    assert is_local("tcp://[::1]:1")
    assert not is_local(normalise("tcp://*:5555", binding=True))
    for bad in ("http://x:1", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "tcp://*:5555"):
        with pytest.raises(StreamError, match="address"):
            normalise(bad, binding=False)
