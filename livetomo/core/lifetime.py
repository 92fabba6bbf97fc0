"""Have the system end a child process when its parent ends, however that comes about."""

import ctypes
import signal
import sys
from functools import cache
from typing import Any

_PR_SET_PDEATHSIG = 1
_EXTENDED_LIMITS = 9  # the class of information of a job on Windows, and its size in words
_EXTENDED_LIMITS_WORDS = 36
_LIMIT_FLAGS_WORD = 4
_KILL_ON_JOB_CLOSE = 0x2000
_SET_QUOTA_AND_TERMINATE = 0x0101


def end_with_parent() -> None:
    """For the child, on Linux. The parent must have started it from a thread that lasts."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def end_with_us(pid: int) -> None:
    """For the parent, on Windows."""
    if sys.platform == "win32":
        kernel, job = _job()
        process = ctypes.c_void_p(kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
        kernel.AssignProcessToJobObject(job, process)
        kernel.CloseHandle(process)


@cache
def _job() -> tuple[Any, ctypes.c_void_p]:
    """Return Windows' kernel, and a job whose processes are killed when this one ends."""
    kernel = vars(ctypes)["WinDLL"]("kernel32")
    kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = ctypes.c_void_p
    job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
    limits = (ctypes.c_uint32 * _EXTENDED_LIMITS_WORDS)()
    limits[_LIMIT_FLAGS_WORD] = _KILL_ON_JOB_CLOSE
    kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, limits, ctypes.sizeof(limits))
    return kernel, job
