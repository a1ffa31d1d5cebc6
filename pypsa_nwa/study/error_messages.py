"""Words pydantic's findings for a planner."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from pypsa_nwa.errors import hint

KeyPath = tuple[str | int, ...]
# A faulty value is quoted up to this many characters.
_LONGEST_QUOTE = 40


def faults(error: ValidationError, model: type[BaseModel]) -> Iterator[tuple[KeyPath, str]]:
    """The path to each faulty key of `model`, and what is wrong with it."""
    seen = set()
    for finding in error.errors():
        # A price may be a number or a list, and pydantic reports on both readings.
        path = tuple(key for key in finding["loc"] if not str(key).startswith(("constrained-", "tuple[")))
        other_reading = finding["type"] == ("float_type" if isinstance(finding["input"], list) else "tuple_type")
        if path in seen or (path != finding["loc"] and other_reading):
            continue
        seen.add(path)
        if finding["type"] == "missing":
            yield path, "a value is needed"
        elif finding["type"] == "extra_forbidden":
            yield path, f"unknown key{hint(path[-1], _known_keys(model, path[:-1]))}"
        elif finding["type"] == "value_error":
            yield path, str(finding["ctx"]["error"])
        elif finding["type"] == "tuple_type" and isinstance(finding["input"], dict):
            yield path, f"write [[{dotted(path)}]], with double brackets, above each entry"
        elif finding["type"] in ("model_type", "dict_type") and _is_list_of_tables(finding["input"]):
            header = ".".join(key for key in path if isinstance(key, str))
            yield path, f"write [{header}], with single brackets, as there is only one"
        elif finding["type"] == "too_short":
            yield path, f"at least {finding['ctx']['min_length']} entries are needed"
        elif finding["type"] == "too_long":
            yield path, f"more than the limit of {finding['ctx']['max_length']} entries"
        else:
            text = finding["msg"].replace("Input should", "must").split(", unable to")[0]
            yield path, f"{text}, not {str(finding['input'])[:_LONGEST_QUOTE]!r}"


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def dotted(path: KeyPath) -> str:
    """A path as a user would write it, with entries counted from 1."""
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def _known_keys(model: type[BaseModel], path: KeyPath) -> list[str]:
    for key in path:
        if isinstance(key, str) and key in model.model_fields:
            model = _model_in(model.model_fields[key].annotation) or model
    return list(model.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in get_args(annotation):
        model = _model_in(argument)
        if model is not None:
            return model
    return None
