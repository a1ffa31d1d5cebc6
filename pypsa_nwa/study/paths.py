"""Reads and changes a study's numbers by paths such as "stages.2.load_factor"."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from pypsa_nwa.errors import InputError, hint
from pypsa_nwa.study.error_messages import faults
from pypsa_nwa.study.schema import Study


def with_values(study: Study, values: Mapping[str, float]) -> Study:
    """The study with some numbers replaced. Entries of a list go by name, or by their number from 1."""
    data = study.model_dump(mode="json")
    for path, value in values.items():
        holder, key = _place(data, path)
        if key == "length" and holder.get("type") and holder.get("x_pu"):
            raise InputError(f"'{path}' would not change the reactance, which this study gives as x_pu")
        holder[key] = value
    try:
        return Study(**data)
    except ValidationError as error:
        changes = ", ".join(f"{path} = {value:g}" for path, value in values.items())
        raise InputError(*(f"{changes}: {text}" for _, text in faults(error, Study))) from None


def value_at(study: Study, path: str) -> Any:
    """What the study has there: a number, a list of them, or None."""
    holder, key = _place(study.model_dump(mode="json"), path)
    return holder[key]


def _place(data: dict[str, Any], path: str) -> tuple[Any, Any]:
    """The dict or list that holds a number, and the number's key or position in it."""
    holder: Any = data
    rest = path
    while True:
        keys = _keys_by_name(holder)
        # A name may itself hold a dot.
        matches = [key for key in keys if rest == key or rest.startswith(f"{key}.")]
        if not matches:
            raise InputError(f"the study has no input '{path}'{hint(rest.split('.')[0], keys)}")
        name = max(matches, key=len)
        if rest == name:
            break
        holder = holder[keys[name]]
        rest = rest.removeprefix(f"{name}.")
    if isinstance(holder[keys[name]], str | bool | dict):
        raise InputError(f"'{path}' is not a number")
    return holder, keys[name]


def _keys_by_name(holder: Any) -> dict[str, Any]:
    """Each name by which a parameter may refer to an entry of a dict or a list, with its key or position."""
    keys: dict[str, Any] = {}
    if isinstance(holder, dict):
        keys = {key: key for key in holder}
    elif isinstance(holder, list):
        keys = {str(i + 1): i for i in range(len(holder))}
        for i, entry in enumerate(holder):
            if isinstance(entry, dict) and entry.get("name"):
                keys[entry["name"]] = i
    return keys
