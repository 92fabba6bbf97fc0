"""Run livetomo commands as real processes, forked from one that has loaded its kernels already.

A fresh interpreter takes seconds to get that far, and the tests start hundreds of commands. Run as
a script, this file stands in for the `livetomo` command, so it imports nothing that is slow.
"""

import contextlib
import json
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import threading

ADDRESS = "LIVETOMO_TEST_FORKS"  # the variable that has the path of the server's socket
_NUMBER = struct.Struct("i")


def _send(connection, number):
    connection.sendall(_NUMBER.pack(number))


def _receive(connection):
    return _NUMBER.unpack(connection.recv(_NUMBER.size, socket.MSG_WAITALL))[0]


class Forked:
    """As much of `Popen` as the tests need. `streams` are three descriptors.

    The command is killed when its caller dies, unless it `is_detached`, in a session of its own.
    """

    def __init__(self, arguments, streams, *, env=None, is_detached=False):
        environment = {**(os.environ if env is None else env), ADDRESS: os.environ[ADDRESS]}
        request = json.dumps([arguments, os.getcwd(), environment, is_detached]).encode()  # noqa: PTH109
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(os.environ[ADDRESS])
        socket.send_fds(connection, [_NUMBER.pack(len(request))], streams)
        connection.sendall(request)
        self.pid, self.returncode, self._ended = _receive(connection), None, threading.Event()
        threading.Thread(target=self._await_end, args=[connection], daemon=True).start()

    def _await_end(self, connection):
        with connection:
            self.returncode = _receive(connection)
        self._ended.set()

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        if not self._ended.wait(timeout):
            raise subprocess.TimeoutExpired("livetomo", timeout)
        return self.returncode

    def send_signal(self, number):
        if not self._ended.is_set():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def fork_child(arguments, errors):
    """Start a command as `Launcher.start` does."""
    read, write = os.pipe()
    with open(read, "rb") as stdin, open(os.devnull, "wb") as stdout:  # noqa: PTH123
        streams = [stream.fileno() for stream in (stdin, stdout, errors)]
        process = Forked(arguments, streams, is_detached=True)
    process.stdin = open(write, "wb", buffering=0)  # noqa: PTH123, SIM115
    return process


def fork_worker(role):
    """Start a part of the logger as `Launcher.start_worker` does."""
    its_input, our_output = os.pipe()
    our_input, its_output = os.pipe()
    try:
        process = Forked([role], [its_input, its_output, 2])
    finally:
        os.close(its_input)
        os.close(its_output)
    process.stdin = os.fdopen(our_output, "wb")
    process.stdout = os.fdopen(our_input, "rb")
    return process


def serve(listener):
    """Fork until standard input ends. Only in a fork does this return, with its arguments."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # nobody waits for the keepers
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as connection:
            if os.fork() == 0:
                listener.close()
                return _keep(connection)
    sys.exit()


def _keep(connection):
    """Fork the command, and stay to tell the caller how it ended."""
    size, streams, _, _ = socket.recv_fds(connection, _NUMBER.size, 3)
    request = connection.recv(_NUMBER.unpack(size)[0], socket.MSG_WAITALL)
    arguments, folder, environment, is_detached = json.loads(request)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if (pid := os.fork()) == 0:
        if is_detached:
            os.setsid()
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        for place, descriptor in enumerate(streams):
            os.dup2(descriptor, place)
            os.close(descriptor)
        # Anew, since Python remembers of the old ones whether they can seek.
        sys.stdout, sys.stderr = (os.fdopen(k, "w", 1, "utf-8", closefd=False) for k in (1, 2))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        return arguments

    has_ended = threading.Event()

    def end_with_the_caller():
        with contextlib.suppress(OSError):
            connection.recv(1)
        if not has_ended.is_set():
            os.kill(pid, signal.SIGKILL)

    try:
        for descriptor in streams:
            os.close(descriptor)
        if not is_detached:
            threading.Thread(target=end_with_the_caller, daemon=True).start()
        _send(connection, pid)
        _, status = os.waitpid(pid, 0)
        has_ended.set()
        _send(connection, os.waitstatus_to_exitcode(status))
    finally:
        os._exit(0)


if __name__ == "__main__":
    command = Forked(sys.argv[1:], [0, 1, 2])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: command.send_signal(number))
    sys.exit(command.wait())
