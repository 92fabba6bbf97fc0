"""Where a config's text and files come from: a preset, the disk, or a stored run."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

from livetomo.errors import ConfigError, suggest

_PRESETS = files("livetomo_configs")


@dataclass(frozen=True)
class ConfigSource:
    """A config as it was written, with every file that it names: all that a run has to keep."""

    name: str
    text: str
    files: dict[str, bytes] = field(default_factory=dict)


def preset_names() -> list[str]:
    """List the presets that are installed with the package."""
    names = (entry.name for entry in _PRESETS.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def read_source(name: str) -> tuple[ConfigSource, Path]:
    """Return a file's or preset's text, and the folder that its paths are relative to."""
    path = Path(name).expanduser()
    if name in preset_names():
        return ConfigSource(name, (_PRESETS / f"{name}.toml").read_text("utf-8")), Path()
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
    return ConfigSource(name, _decode(content, name)), path.parent


def _decode(content: bytes, name: str) -> str:
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(
            f"{name}: line {line} is not UTF-8 text. A config is a TOML file; save it as UTF-8."
        ) from None
    if "\0" in text:
        raise ConfigError(f"{name} is not UTF-8 text. A config is a TOML file; save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def folder_reader(folder: Path) -> Callable[[str], bytes]:
    """Return a function that reads the files which a config in `folder` names."""

    def read(name: str) -> bytes:
        path = folder / Path(name).expanduser()
        try:
            return path.read_bytes()
        except OSError as error:
            raise ValueError(
                f"names {path.absolute()}, which cannot be read ({error.strerror}). "
                "Paths in a config are relative to the config file."
            ) from None

    return read
