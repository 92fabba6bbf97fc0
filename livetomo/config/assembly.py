"""Put [model], [readout] and [signal] together."""

from livetomo.config.validation import blaming
from livetomo.errors import ConfigError
from livetomo.models.maps import SignalMaps
from livetomo.models.measurement import ModelSettings, Sequential
from livetomo.models.model import Model
from livetomo.models.readout import ReadoutSettings
from livetomo.models.signal import SignalSettings
from livetomo.models.timeline import Timeline


def assemble(
    settings: ModelSettings, readout: ReadoutSettings, signal: SignalSettings | None
) -> tuple[Model, Timeline]:
    """Return the model, and the timeline that the apparatus goes through."""
    with blaming("model"):
        measurement = settings.build()
    basis, maps = measurement.basis, None
    with blaming("readout"):
        rotations, final = readout.rotation_maps(basis), readout.final_effects(basis)
        if isinstance(measurement, Sequential):
            timeline = readout.timeline(measurement)
            as_sampled = readout.timeline(measurement, as_sampled=True)
        elif unfit := readout.model_fields_set - {"rotations"}:
            raise ValueError(
                f"cannot have {min(unfit)}: a record of {settings.kind} has no samples."
            )
        elif rotations and measurement.acceptance is not None:
            raise ValueError("cannot have rotations here. Put the rotated operators in the model.")
        else:
            timeline = as_sampled = Timeline.plan(1, None)
    if isinstance(measurement, Sequential):
        with blaming("model"):
            maps = measurement.maps(timeline)
    calibration = None
    if isinstance(maps, SignalMaps):
        samples, channels = measurement.record_shape
        if not channels and (final is None or readout.variable_length):
            raise ConfigError(
                "model reads no channel. Give one an efficiency above 0, or add readout.final "
                "without variable_length."
            )
        with blaming("signal"):
            dt = float(getattr(measurement, "dt", 1.0))
            calibration = (signal or SignalSettings()).build(dt, samples, channels)
    elif signal is not None:
        raise ConfigError(f"[signal] is for continuous signals, which {settings.kind} has not.")
    model = Model(
        measurement, timeline, maps, calibration, rotations, final, readout.variable_length
    )
    return model, as_sampled
