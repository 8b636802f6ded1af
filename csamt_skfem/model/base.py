"""The frozen base of all model data, its number types and its error messages."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from ..constants import Array
from ..errors import InputError

MAX_COORDINATE = 1e8


def as_number(value: Any) -> float:
    """A float from any real number. Text and booleans are mistakes, not numbers."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, not {repr(value)[:40]}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError("is too large") from None
    if math.isnan(number):
        raise ValueError("must be a number, not NaN")
    return number


def between(low: float, high: float, unit: str = "") -> BeforeValidator:
    """Validator for a number in [low, high]."""

    def check(value: Any) -> float:
        number = as_number(value)
        if low > 0 >= number:
            raise ValueError(f"must be positive, not {number:g}")
        if not low <= number <= high:
            raise ValueError(
                f"must be between {low:g} and {f'{high:g} {unit}'.strip()}, not {number:g}"
            )
        return number

    return BeforeValidator(check)


def listed(limit: int, least: int = 0) -> BeforeValidator:
    """Validator that takes a list, an array or one bare item, and checks the count first."""

    def check(value: Any) -> Any:
        if isinstance(value, str | dict | BaseModel) or not hasattr(value, "__len__"):
            value = [value]
        elif getattr(value, "ndim", 1) == 0:
            value = [value.item()]
        if len(value) > limit:
            raise ValueError(f"has {len(value):,} entries; the limit is {limit:,}")
        if len(value) < least:
            raise ValueError("is empty" if least == 1 else f"needs at least {least} entries")
        return np.asarray(value).tolist() if hasattr(value, "__array__") else list(value)

    return BeforeValidator(check)


def _as_pair(value: Any) -> Any:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(f"must be a pair of numbers, not {repr(value)[:40]}")
    return tuple(value)


def _as_name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("must be text that is not empty")
    if len(value) > 200 or not value.isprintable():
        raise ValueError("must be one line of at most 200 printable characters")
    return value


Pair = BeforeValidator(_as_pair)
Name = Annotated[str, BeforeValidator(_as_name)]
Coordinate = Annotated[float, between(-MAX_COORDINATE, MAX_COORDINATE, "m")]
Point = Annotated[tuple[Coordinate, Coordinate], Pair]
Angle = Annotated[float, between(-360, 360, "degrees")]


def unit_vector(azimuth: Any) -> Array:
    """(cos, sin) on a new last axis for degrees from x towards y, exact on the axes."""
    angle = np.radians(azimuth)
    vector = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return np.where(np.abs(vector) < 1e-15, 0.0, vector)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    choices = list(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean '{close[0]}'?" if close else f"expected one of {', '.join(choices)}"


def first_problem(error: ValidationError) -> InputError:
    """The first of pydantic's complaints, with its key and in our words."""
    problem = error.errors()[0]
    place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
    inner = problem.get("ctx", {}).get("error")
    if isinstance(inner, InputError):
        joint = "." if inner.place and not inner.place.startswith("[") else ""
        return InputError(f"{place}{joint}{inner.place}".lstrip("."), inner.cause)
    plain = {"missing": "is missing", "model_type": "must be a table of keys"}
    cause = str(inner) if inner else plain.get(problem["type"], problem["msg"])
    return InputError(place.lstrip("."), cause.replace("Input should", "must"))


class Frozen(BaseModel):
    """Immutable, hashable data that raises `InputError` with the key at fault."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", populate_by_name=True, ser_json_inf_nan="constants"
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise first_problem(error) from None

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            spelled = [field.alias or name for name, field in cls.model_fields.items()]
            for key in values:
                if key not in spelled and key not in cls.model_fields:
                    raise InputError(str(key), f"unknown key; {suggestion(str(key), spelled)}")
        return values

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        return type(self)(**{**dict(self), **changes})
