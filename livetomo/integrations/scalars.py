"""An estimate as the flat, named numbers that control software deals in."""

from dataclasses import dataclass

from livetomo.client.client import Client
from livetomo.core.errors import ConfigError
from livetomo.results.estimate import Estimate
from livetomo.sending.publisher import Publisher


@dataclass(frozen=True)
class Reader:
    """Reads one label of a logger's estimate at one start time, by default the focus."""

    client: Client
    label: str
    index: int | None
    publisher: Publisher | None
    timeout: float

    def estimate(self) -> Estimate:
        """Return the estimate, once all that the publisher has sent is in it."""
        return self.client.estimate(after=self.publisher, timeout=self.timeout)

    def is_alarmed(self) -> bool:
        """Tell whether an alarm touches this label at this start time."""
        return bool(self.estimate().alarms_about(self.label, self.index))

    def read(self, *, waits: bool = True) -> dict[str, float]:
        estimate = self.estimate() if waits else self.client.estimate()
        return _flat_readings(estimate, self.label, self.index)


def _flat_readings(estimate: Estimate, label: str, index: int | None) -> dict[str, float]:
    """Until a label's first record has come, its observables are NaN, as undetermined ones are."""
    part = estimate.labels.get(label) if label else estimate
    index = estimate.focus if index is None else index
    if not -len(estimate.times) <= index < len(estimate.times):
        raise ConfigError(
            f"The run has {len(estimate.times)} start times, so none has the index {index}."
        )
    readings: dict[str, float] = {
        "records": part.records if part else 0,
        "rejected": estimate.rejected,
        "lost": estimate.lost,
        "alarms": len(estimate.unforeseen_alarms),
    }
    tubes = {
        name: [p[index] for p in tube] for name, tube in (part.observables if part else {}).items()
    }
    if part and part.sweep:  # of the point that is being measured
        latest = part.sweep.latest
        tubes = {name: [p[latest] for p in tube] for name, tube in part.sweep.observables.items()}
    gate = estimate.process.observables if estimate.process else {}
    tubes |= {name: [p[index] for p in tube] for name, tube in gate.items()}
    curves = [each.curve for each in (estimate, *estimate.labels.values()) if each.curve]
    parameters = curves[0].parameters if curves else {}
    tubes |= {k: list(p) for k, p in part.curve.parameters.items()} if part and part.curve else {}
    for name in (*estimate.observables, *gate, *parameters):
        if name in readings:
            raise ConfigError(f"The observable {name} has the name of another reading. Rename it.")
        value, sigma, low, high = map(float, tubes.get(name, [float("nan")] * 4)[:4])
        parts = {
            "": value,
            "_sigma": sigma,
            "_low": low,
            "_high": high,
            "_half_width": (high - low) / 2,
        }
        readings |= {name + suffix: number for suffix, number in parts.items()}
    return readings
