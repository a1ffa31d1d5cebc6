"""The format versions of a study.

A study is saved in the oldest version that can hold it, so that an earlier release opens every
study that it can read correctly.
"""

from typing import Any

from pypsa_nwa.study.fields import Part
from pypsa_nwa.study.schema import Study

NEWEST_FORMAT = 3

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
# The keys of `security` that version 3 adds, beside the study's `accepted_losses`.
_NEW_SECURITY_KEYS = {"lost_generation_mw", "lost_load_mw", "shedding"}
_NEW_TECHNOLOGY_KEYS = {"cycle"}


def format_version(study: Study) -> int:
    """The oldest version that can hold the study."""
    if study.accepted_losses or (study.security and _uses(study.security, _NEW_SECURITY_KEYS)):
        return 3
    if any(_uses(technology, _NEW_TECHNOLOGY_KEYS) for technology in study.storage):
        return 3
    parts: list[tuple[Part, set[str]]] = [(study, _NEW_STUDY_KEYS), (study.days, _NEW_DAYS_KEYS)]
    parts += [(circuit, NEW_CIRCUIT_KEYS) for circuit in study.circuits]
    parts += [(stage, _NEW_STAGE_KEYS) for stage in study.stages]
    has_links = any(circuit.kind == "hvdc" for circuit in study.circuits)
    return 2 if has_links or any(_uses(part, keys) for part, keys in parts) else 1


def result_version(study: Study, holds_angles: bool) -> int:
    """That of its result. Version 3 lists the changes of links and plants after an outage, and ties external grids."""
    return 3 if study.security or holds_angles else format_version(study)


def _uses(part: Part, keys: set[str]) -> bool:
    return any(getattr(part, key) != type(part).model_fields[key].default for key in keys)


def keys_to_leave_out(study: Study) -> dict[str, Any] | None:
    """The keys that the study's version does not know, as pydantic's `exclude` takes them."""
    version = format_version(study)
    if version == 3:
        return None
    of_version_3 = {"accepted_losses": True, "storage": {"__all__": _NEW_TECHNOLOGY_KEYS}}
    if version == 2:
        return {**of_version_3, "security": _NEW_SECURITY_KEYS}
    return {
        **of_version_3,
        **dict.fromkeys(_NEW_STUDY_KEYS, True),
        "days": _NEW_DAYS_KEYS,
        "stages": {"__all__": _NEW_STAGE_KEYS},
        "circuits": {"__all__": NEW_CIRCUIT_KEYS},
    }
