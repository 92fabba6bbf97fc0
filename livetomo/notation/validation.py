"""Turn a failed check of a config table into one sentence that names the key."""

from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from livetomo.core.errors import ConfigError
from livetomo.notation.expressions import Scope
from livetomo.notation.fields import Section

Table = TypeVar("Table", bound=Section)


def validate(schema: type[Table], table: Any, key: str, scope: Scope) -> Table:
    """Check the table that stands under `key`."""
    try:
        return schema.model_validate(table, context=scope)
    except ValidationError as error:
        raise ConfigError(" ".join(_explain(fault, key) for fault in error.errors()[:4])) from None


def _explain(fault: ErrorDetails, key: str) -> str:
    context = fault.get("ctx", {})
    path = [key, *fault["loc"], *([context["key"]] if "key" in context else [])]
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(
        "."
    )
    given = f"{fault['input']!r:.80}"
    match fault["type"]:
        case "unknown_key":
            return f"{name} {fault['msg']}"
        case "value_error":
            return f"{name} {context['error']}"
        case "missing":
            return f"{name} is missing; add it."
        case "model_type" | "dict_type":
            return f"{name} must be a table of keys, but is {given}."
        case "float_type":
            return f"{name} must be a number, but is {given}."
        case _:
            demand = fault["msg"].partition(" should ")[2].replace(" after validation", "")
            return f"{name} must {demand or 'be valid'}, but is {given}."
