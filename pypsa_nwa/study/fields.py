"""The base class and field types shared by the parts of a study."""

import math
from typing import Annotated, Any, get_args

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator

from pypsa_nwa.errors import InputError, hint

# These are far above any real study. They stop a slip of typing before it fills the memory.
MAX_STAGES = 100
MAX_CANDIDATES = 20_000
MAX_CIRCUITS_PER_CANDIDATE = 50


def check_choice(what: str, value: str, choices: Any) -> None:
    """Refuse a value that is not one of a `Literal`'s."""
    known = get_args(choices)
    if value not in known:
        raise InputError(f"the {what} '{value}' is not one of {', '.join(known)}{hint(value, known)}")


def _as_name(value: Any) -> Any:
    """Take 7 and 7.0 as the name "7", as tables and TOML hand over numbered buses."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _as_word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _as_rows(value: Any) -> Any:
    """Take a DataFrame as a list of rows, in which an empty cell is a value left out."""
    if not isinstance(value, pd.DataFrame):
        return value
    frame = value.reset_index() if value.index.name else value
    return [{k: v for k, v in row.items() if not pd.isna(v)} for row in frame.to_dict("records")]


Name = Annotated[str, StringConstraints(min_length=1), BeforeValidator(_as_name)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Rate = Annotated[float, Field(ge=0, lt=1)]
# A factor on a rating. One above this limit was meant as MW or as a percentage.
MAX_EMERGENCY_RATING = 10
EmergencyRating = Annotated[float, Field(ge=1, le=MAX_EMERGENCY_RATING)]
StageNumber = Annotated[int, Field(ge=1, le=MAX_STAGES)]
Word = BeforeValidator(_as_word)
Rows = BeforeValidator(_as_rows)


class Part(BaseModel):
    """An immutable, validated part of a study. Unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _endless_life_is_none(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("lifetime") == math.inf:
            return {**data, "lifetime": None}
        return data
