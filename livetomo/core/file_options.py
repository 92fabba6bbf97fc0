"""What a user can say about a file or a result: as options, as keys of [file], or in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from livetomo.core.errors import ConfigError, suggest

ORDERS = ("left", "qiskit")


def as_option_text(value: Any) -> Any:
    """A list of values is written on the command line as a,b,c."""
    value = value.tolist() if hasattr(value, "tolist") else value
    listed = value if isinstance(value, list | tuple) else [value]
    is_plain = all(isinstance(item, str | int | float) for item in listed)
    return ",".join(map(str, listed)) if is_plain else value


def as_names(value: Any) -> Any:
    if isinstance(value, str):
        return [name.strip() for name in value.split(",")]
    return [str(name) for name in value] if isinstance(value, list | tuple) else value


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """The options that say how to read a file. docs/files.md explains each."""

    dataset: str | Sequence[str] | None = None  # several are joined
    layout: str | None = None
    labels: Sequence[str] = ()
    labels_from: str | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    sweep: Mapping[str, str] = field(default_factory=dict)
    pool: Sequence[str] = ()
    herald: str | None = None
    counts: str | None = None
    shots: str | None = None
    grid: str | None = None
    exposure: str | None = None
    accidentals: str | None = None
    bit_order: str | None = None
    basis_order: str | None = None
    bits: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    keep_zeros: bool = False
    dtype: str | None = None  # makes it raw binary
    header_bytes: int = 0
    decimal: str | None = None
    encoding: str | None = None
    skip_damaged: bool = False
    epoch: int | None = None  # of a run; by default the last
    # The keys that came from a config. That may serve many files, so they need not all apply.
    inherited: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        for key in ("bit_order", "basis_order"):
            if getattr(self, key) not in (None, *ORDERS):
                raise ConfigError(f"{flag(key)} must be {' or '.join(ORDERS)}.")
        if self.decimal not in (None, ".", ","):
            raise ConfigError("--decimal must be . or ,")
        places = [place.strip() for place in (self.bits or "0").split(",")]
        if not all(map(str.isdecimal, places)) or len(set(places)) < len(places):
            raise ConfigError("--bits takes different positions, counted from 0, as in --bits 0,1.")

    @classmethod
    def of(cls, description: Mapping[str, Any]) -> Self:
        """Take keyword arguments that are written as the keys of [file] are."""
        known = [item.name for item in fields(cls) if item.name != "inherited"]
        given: dict[str, Any] = {}
        for key, value in description.items():
            if key not in known:
                raise ConfigError(f"There is no option {key}. {suggest(key, known)}")
            if key in ("settings", "sweep", "units"):
                if not isinstance(value, Mapping):
                    raise ConfigError(f"{key} must be a dict, from each name to its source.")
                value = {name: str(as_option_text(each)) for name, each in value.items()}
            elif key in ("labels", "pool"):
                value = as_names(value)
            elif key == "dataset":
                value = [str(each) for each in (value if isinstance(value, list) else [value])]
            elif key != "keep_zeros" and value is not None:
                value = str(as_option_text(value))
            given[key] = value
        return cls(**given)

    @property
    def datasets(self) -> list[str]:
        return [self.dataset] if isinstance(self.dataset, str) else list(self.dataset or ())

    @property
    def given(self) -> dict[str, Any]:
        """The options that have a value."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        del values["inherited"]
        return {k: v for k, v in values.items() if v or (k == "epoch" and v is not None)}

    def over(self, written: "FileOptions") -> "FileOptions":
        """Return the options of a config, with each of ours in place of its own."""
        inherited = self.inherited | (written.given.keys() - self.given.keys())
        ours: dict[str, Any] = {"epoch": None, **self.given}
        return replace(written, **ours, inherited=frozenset(inherited))


def flag(key: str) -> str:
    """Return a key as it is written on the command line."""
    return "--setting" if key == "settings" else "--" + key.replace("_", "-")
