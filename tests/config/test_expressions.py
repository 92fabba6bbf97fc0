from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from livetomo.core.units import TIME_UNITS, parse_quantity
from livetomo.notation.expressions import Evaluation, Scope

PARAMETERS = {"T1": "4 us", "f": "0.5 MHz", "twice": "2 * f", "loop": "1 + loop", "v": [3, "4j"]}
SCOPE = Scope(PARAMETERS, lambda name: Path(name).read_bytes())


@pytest.mark.parametrize(
    ("text", "seconds", "expected"),
    [
        ("sqrt(1/T1) * sm", -0.5, [[0, 0], [500, 0]]),
        ("2*pi * twice * sz / 2", -1, np.diag([np.pi * 1e6, -np.pi * 1e6])),
        ("1 / 2 us * sx", -1, [[0, 5e5], [5e5, 0]]),
        ("sx * sy", 0, [[1j, 0], [0, -1j]]),
        ("-2^2 * sp", 0, [[0, -4], [0, 0]]),
        ("kron(sz, eye(2))", 0, np.diag([1, 1, -1, -1])),
        ("dag(destroy(3)) * destroy(3) - num(3)", 0, np.zeros((3, 3))),
        ("proj(unit(v))", 0, [[0.36, -0.48j], [0.48j, 0.64]]),
        ("rx(180 deg)", 0, [[0, -1j], [-1j, 0]]),
        ("[[0, f], [2 * f, 0]]", -1, [[0, 5e5], [1e6, 0]]),
        ([[1, "1j"], ["-1j", 2.5]], 0, [[1, 1j], [-1j, 2.5]]),
        ("sqrt(-4)", 0, [[2j]]),
    ],
)
def test_values(text, seconds, expected):
    np.testing.assert_allclose(SCOPE.constant(text, seconds), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("__import__('os').mkdir('owned')", "not allowed"),
        ("open('owned', 'w')", "not allowed"),
        ("sx.__class__", "not allowed"),
        ("[c for c in sx]", "not allowed"),
        ("9**9**9**9", "exponent"),
        ("eye(100000)", "whole number"),
        ("kron(eye(100), eye(100))", "more than 256"),
        ("T1 + 1", "Give both a unit"),
        ("sx + 1", "kron or eye"),
        ("exp(T1)", "unit must cancel"),
        ("sx / T1", r"must have no unit"),
        ("t1 * sx", "Did you mean T1"),
        ("loop", "circle"),
        ("sin(t / T1)", "only the Hamiltonian"),
        ("1 / 0", "not finite"),
        ("(" * 900 + "1" + ")" * 900, "cannot be read"),
        ("-" * 1900 + "1", "nested too deeply"),
        ("4 minutes", "the units are"),
    ],
)
def test_refusals(text, fault):
    with pytest.raises(ValueError, match=fault):
        SCOPE.constant(text)
    assert not Path("owned").exists()


def test_an_envelope_is_held_and_zero_outside():
    envelope = {"samples": [1, 2], "dt": "1 s", "start": "1 s"}
    evaluation = Evaluation(SCOPE, np.array([0.5, 1.5, 2.5, 3.5]))
    assert evaluation.checked(envelope, 0).ravel().tolist() == [0, 1, 2, 0]
    assert evaluation.jumps == [1, 2, 3]


@pytest.mark.parametrize(
    "text",
    [
        "0.2 us",
        "0.2us",
        "0.2 \N{MICRO SIGN}s",
        "0.2\N{NO-BREAK SPACE}\N{GREEK SMALL LETTER MU}s",
        " 2e2 ns ",
        ".0002 ms",
    ],
)
def test_units_as_people_type_them(text):
    assert parse_quantity(text, TIME_UNITS, "") == 2e-7
    assert SCOPE.constant(text, 1).item() == pytest.approx(2e-7, rel=1e-15)


WORDS = [
    *[
        "sx",
        "sm",
        "T1",
        "f",
        "v",
        "pi",
        "t",
        "0",
        "1",
        "2.5",
        "1j",
        "1e308",
        "us",
        "(",
        ")",
        "[",
        "]",
        ",",
        "+",
        "-",
        "*",
        "/",
        "**",
    ],
    *(f"{name}(" for name in ("sqrt", "kron", "expm", "ket", "coherent", "unit", "pulse", "rx")),
]


@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(WORDS), max_size=8).map(
        lambda words: " ".join(words) + ")" * ("".join(words).count("(") - words.count(")"))
    )
)
def test_any_expression_gives_a_value_or_a_refusal(text):
    try:
        assert np.isfinite(SCOPE.constant(text)).all()
    except ValueError as error:
        assert type(error) is ValueError  # noqa: PT017
