"""Where a config's text and files come from: a preset, the disk, or a stored run."""

import base64
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

from livetomo.core.errors import ConfigError, suggest, writing
from livetomo.notation.encoding import detect_encoding

MAX_SENT_BYTES = 30_000_000  # of a config that goes to a running logger
_PRESETS = files("livetomo_configs")
BACKSLASH_ADVICE = (
    "Between double quotes a backslash is an escape. Write a Windows path in single quotes, as in "
    r"'C:\data\maps.npy', or with forward slashes."
)


@dataclass(frozen=True)
class ConfigSource:
    """A config as it was written, with every file that it names: all that a run has to keep."""

    name: str
    text: str
    files: dict[str, bytes] = field(default_factory=dict)
    folder: str = "."  # that the files' names are relative to
    fault: str = ""  # why it would now be refused, if a run of an earlier release has it

    def is_like(self, other: "ConfigSource") -> bool:
        """Tell whether the two say the same, wherever they were read from."""
        return (self.text, self.files) == (other.text, other.files)

    def to_dict(self) -> dict[str, Any]:
        """Return it with its files, for JSON: a logger need not see the sender's disk."""
        if sum(map(len, self.files.values())) + len(self.text) > MAX_SENT_BYTES:
            raise ConfigError(
                f"{self.name} and its files have over {MAX_SENT_BYTES // 10**6} MB, which is too "
                "much to send. Begin a new run with it."
            )
        files = {name: base64.b64encode(content).decode() for name, content in self.files.items()}
        return {"name": self.name, "text": self.text, "files": files, "folder": self.folder}

    @classmethod
    def from_dict(cls, plain: Any) -> "ConfigSource":
        match plain:
            case {"name": str(name), "text": str(text), "files": dict(sent), "folder": str(folder)}:
                return cls(name, text, {k: base64.b64decode(v) for k, v in sent.items()}, folder)
        raise ConfigError("The request holds no config.")


def preset_names() -> list[str]:
    """List the presets that are installed with the package."""
    names = (entry.name for entry in _PRESETS.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def read_source(name: str) -> ConfigSource:
    """Return a file's or a preset's text."""
    path = Path(name).expanduser()
    if name in preset_names():
        return ConfigSource(name, (_PRESETS / f"{name}.toml").read_text("utf-8"))
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise ConfigError(
            f"{name} is neither a config file nor a preset. {suggest(name, preset_names())}"
        ) from None
    except OSError as error:
        raise ConfigError(
            f"{name} cannot be read ({error.strerror}). Give a TOML file, or one of the "
            f"presets: {', '.join(preset_names())}."
        ) from None
    return ConfigSource(name, _decode(content, name), folder=str(path.parent.absolute()))


def _decode(content: bytes, name: str) -> str:
    text = content.decode(detect_encoding(content), errors="replace")
    if "\0" in text:
        raise ConfigError(
            f"{name} is not text. A config is a TOML file; `livetomo init` writes one."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def relative_path(path: Path, folder: Path) -> str:
    """Return the way from a folder to a path, which stays right if both are moved together."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def create_text(path: Path, text: str) -> None:
    """Write a file that must not exist yet."""
    with writing(path), path.open("x", encoding="utf-8") as file:
        file.write(text)


def folder_reader(folder: Path) -> Callable[[str], bytes]:
    """Return a function that reads the files which a config in `folder` names."""

    def read(name: str) -> bytes:
        path = folder / Path(name).expanduser()
        try:
            return path.read_bytes()
        except OSError as error:
            relative = "Paths in a config are relative to the config file."
            advice = relative if name.isprintable() else BACKSLASH_ADVICE  # as in "data\new.npy"
            raise ValueError(
                f"names {path.absolute()}, which cannot be read ({error.strerror}). {advice}"
            ) from None

    return read
