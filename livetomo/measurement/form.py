"""The form of a measurement's records: all that is needed to read them from a file or a socket."""

from collections.abc import Mapping, Sequence

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.core.batch import Batch
from livetomo.measurement.herald import Herald, doubled
from livetomo.measurement.outcomes import Outcomes
from livetomo.measurement.signal import Signal
from livetomo.measurement.system import System
from livetomo.results.notice import Notice


class RecordForm(System):
    """The shape of a record, the settings that go with it, and what makes one unusable."""

    record_shape: tuple[int, ...]  # as `backward` takes a record
    signal: Signal | None = None  # how a digitiser's numbers relate to the model's
    required_settings: tuple[str, ...] = ()
    optional_settings: tuple[str, ...] = ()
    setting_choices: Mapping[str, tuple[str, ...]] = {}  # of settings that may be given by name
    column_names: tuple[str, ...] = ()  # of a record that is one row of numbers
    is_spelt = False  # a record is a row of outcomes, which a string such as 010 may spell
    takes_complex = False  # records stay complex
    takes_iq = False  # records may be complex, I + iQ, in place of their last axis
    variable_length = False
    ignored_samples: Sequence[slice] = ()  # which may hold anything
    # If records are counts, each has this many effects, weighted by its numbers.
    effects_per_record = 1
    herald: Herald | None = None  # `Model` then takes the first readout off each record

    @property
    def readout_axes(self) -> dict[str, int]:
        """The axes of one readout as it comes, under their letters in a layout."""
        return dict(zip("cd", self.record_shape, strict=False))

    @property
    def stored_axes(self) -> dict[str, int]:
        """Those of a whole record."""
        return doubled(self.readout_axes) if self.herald else self.readout_axes

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """The shape of a record as it comes."""
        return tuple(self.stored_axes.values()) if self.herald else self.record_shape

    @property
    def is_analog(self) -> bool:
        """Whether records hold noise, so that many zeros in a row were never measured."""
        return self.signal is not None

    @property
    def is_discrete(self) -> bool:
        """Whether records are outcomes or counts, in whatever number type they come."""
        return not (self.is_analog or self.takes_iq or self.takes_complex)

    @property
    def sample_time(self) -> float | None:
        """The time from one sample to the next as they come, in seconds."""
        return None

    @property
    def outcomes(self) -> Outcomes | None:
        """The names of what a record of counts has counted."""
        return None

    def arrange(self, records: Array, settings: dict[str, Array]) -> Array:
        """Bring records from the `stored_shape` to the `record_shape`. It may add settings."""
        return records

    def digitised_samples(self, batch: Batch) -> Array | None:
        """Return the numbers that a digitiser could have clipped, as (n, samples, channels)."""
        if self.is_analog and batch.records.ndim == 3:
            return batch.records
        return None

    def faults(self, batch: Batch) -> dict[str, Flags]:
        """Tell which records cannot be used, for each cause that is worth naming."""
        return {}

    def causes(self, refused: Batch) -> dict[str, Flags]:
        """As `faults`, for records that the filter has refused. It knows where the apparatus is."""
        return {}

    def chances_to_end_in(self, level: int, readouts: Array) -> Reals:
        """Return that for each first readout of a herald, or NaN. All levels are equally common."""
        raise NotImplementedError

    def remarks(self, batch: Batch, used: Flags) -> list[Notice]:
        """Return what the user should know of the records that are `used` all the same."""
        return []
