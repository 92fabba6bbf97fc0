"""The names inside a run's folder."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class RunPaths:
    """The files of the run in one folder."""

    folder: Path

    @property
    def run_file(self) -> Path:
        return self.folder / "run.h5"

    @property
    def next_run_file(self) -> Path:
        """Takes the place of run.h5 as soon as no other program holds that open."""
        return self.folder / "run.next.h5"

    @property
    def lock(self) -> Path:
        return self.folder / "logger.lock"

    @property
    def status_address(self) -> Path:
        """Holds the logger's status address and process id, a line each, for as long as it runs."""
        return self.folder / "logger.address"

    @property
    def records(self) -> Path:
        return self.folder / "records"

    def segment(self, index: int) -> Path:
        return self.records / f"{index:06d}.h5"

    def journal(self, index: int) -> Path:
        return self.records / f"{index:06d}.journal"

    def bulk(self, index: int) -> Path:
        """Holds a journal's large batches, and becomes its segment."""
        return self.records / f"{index:06d}.bulk"

    def parts_on_disk(self) -> int:
        """Return one more than the highest number of a segment or journal."""
        paths = [*self.records.glob("*.journal"), *self.records.glob("*.h5")]
        return max((int(path.stem) + 1 for path in paths if path.stem.isdecimal()), default=0)
