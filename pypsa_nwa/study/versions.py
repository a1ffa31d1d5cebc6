"""The format versions of a study.

A study is saved in the oldest version that can hold it, so that an earlier release opens every
study that it can read correctly.
"""

from typing import Any

from pypsa_nwa.study.fields import Part
from pypsa_nwa.study.schema import Study

NEWEST_FORMAT = 2

# The keys that version 2 adds. Their defaults mean what version 1 meant.
_NEW_STUDY_KEYS = {"extendable_lines", "security", "flexibility", "futures", "commit_stages"}
_NEW_STAGE_KEYS = {"budget"}
_NEW_DAYS_KEYS = {"step_hours", "weigh_to_year", "whole_year"}
NEW_CIRCUIT_KEYS = {
    "type",
    "length",
    "cost_per_km",
    "cost_per_year",
    "s_max_pu",
    "carrier",
    "emergency_rating",
    "efficiency",
    "profile",
    "replaces",
    "group",
    "requires",
}


def format_version(study: Study) -> int:
    """The oldest version that can hold the study."""
    parts: list[tuple[Part, set[str]]] = [(study, _NEW_STUDY_KEYS), (study.days, _NEW_DAYS_KEYS)]
    parts += [(circuit, NEW_CIRCUIT_KEYS) for circuit in study.circuits]
    parts += [(stage, _NEW_STAGE_KEYS) for stage in study.stages]
    if any(circuit.kind == "hvdc" for circuit in study.circuits):
        return NEWEST_FORMAT
    for part, keys in parts:
        if any(getattr(part, key) != type(part).model_fields[key].default for key in keys):
            return NEWEST_FORMAT
    return 1


def keys_to_leave_out(study: Study) -> dict[str, Any] | None:
    """The keys that the study's version does not know, as pydantic's `exclude` takes them."""
    if format_version(study) == NEWEST_FORMAT:
        return None
    return {
        **dict.fromkeys(_NEW_STUDY_KEYS, True),
        "days": _NEW_DAYS_KEYS,
        "stages": {"__all__": _NEW_STAGE_KEYS},
        "circuits": {"__all__": NEW_CIRCUIT_KEYS},
    }
