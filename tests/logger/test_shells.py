"""What differs between the shells of Windows and the others. These tests run on both."""

import os
import subprocess
import sys

import pytest

from livetomo import Client
from livetomo.client.launch import Child, free_address
from livetomo.core.errors import shell_word
from tests.support import QUBIT_TOML, until


@pytest.mark.parametrize("name", ["I,Q", "Experimental Data/Data", "it's", "a&b", "x[0]"])
def test_a_suggested_argument_survives_the_shell(name):
    command = (
        f'{shell_word(sys.executable)} -c "import sys; print(sys.argv[1:])" {shell_word(name)}'
    )
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.stdout.strip() == repr([name])


def test_a_child_takes_a_star_as_an_address_and_stops_when_asked():
    arguments = ["log", "qubit.toml", "--connect", free_address(), "--out", "run", "--status", "*"]
    child = Child(arguments, tied=True)
    with Client("run", timeout=120) as client:
        assert client.estimate().records == 0
    child.stop()
    until(lambda: child.has_ended)
    assert child.failure() == ""
    child.close()


@pytest.mark.thorough
@pytest.mark.skipif(os.name == "nt", reason="Windows has no /dev/stdin")
def test_a_config_may_come_through_a_pipe(spawn):
    command = "log", "/dev/stdin", "--connect", free_address(), "--out", "run"
    logger = spawn(*command, stdin=subprocess.PIPE)
    with logger.stdin:
        logger.stdin.write(QUBIT_TOML.encode())
    with Client("run", timeout=120) as client:
        assert list(client.estimate().observables) == ["x", "y", "z"]
