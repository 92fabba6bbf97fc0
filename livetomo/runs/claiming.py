"""Claim a folder for one logger."""

from filelock import FileLock, Timeout

from livetomo.core.errors import StorageError
from livetomo.runs.paths import RunPaths


def check_vacant(paths: RunPaths, *, resume: bool) -> None:
    """Refuse a folder in which a new run would overwrite something."""
    folder = paths.folder
    leftovers = {
        paths.lock.name,
        paths.status_address.name,
        paths.next_run_file.name,
        paths.run_file.with_suffix(".tmp").name,
    }
    if paths.run_file.exists():
        if not resume:
            raise StorageError(
                f"{folder} already holds a run, and runs are never overwritten. Choose a new "
                "folder, or add --resume to continue it."
            )
    elif folder.exists() and (
        not folder.is_dir() or {path.name for path in folder.iterdir()} - leftovers
    ):
        raise StorageError(f"{folder} exists and is not an empty folder. A run needs a new one.")


def claim(paths: RunPaths, *, resume: bool) -> FileLock:
    """Lock the folder for one logger. The system drops the lock if that logger dies."""
    check_vacant(paths, resume=True)
    paths.folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(paths.lock, thread_local=False)
    try:
        lock.acquire(timeout=0.2)  # a viewer may be trying it for an instant
        check_vacant(paths, resume=resume)
    except Timeout:
        raise StorageError(
            f"Another logger is writing {paths.folder}. Watch it with `livetomo view`, or choose "
            "a new folder."
        ) from None
    except StorageError:
        lock.release()
        raise
    return lock
