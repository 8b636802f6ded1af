"""A model file's open numbers, `{ guess = 300, bounds = [100, 900] }`, and its named structures."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from .. import structures
from ..errors import InputError
from ..model.base import Frozen, Name, Pair, as_number, between, suggestion
from ..model.earth import Body

_Finite = Annotated[float, between(-1e12, 1e12)]


class Guess(Frozen):
    """A number to fit within `bounds`. Those of one `name` are one number."""

    guess: Annotated[float, BeforeValidator(as_number)]
    bounds: Annotated[tuple[_Finite, _Finite], Pair]
    name: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.bounds
        if not low < high:
            raise InputError("bounds", "must rise from the least to the greatest")
        if not low <= self.guess <= high:
            raise InputError("guess", f"{self.guess:g} is outside its bounds, {low:g} to {high:g}")
        return self


def guesses_in(keys: Mapping[str, Any]) -> dict[str, Guess]:
    """Each open number by its name, which by default is its place, such as `dyke.top`."""
    found: dict[str, Guess] = {}

    def note(name: str, guess: Guess) -> float:
        if found.setdefault(name, guess) != guess:
            raise InputError(name, "is given twice, with another guess or other bounds")
        return guess.guess

    _replaced(keys, "", note)
    return found


def with_values(keys: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """A copy with these values, or else the guesses, in place of the open numbers."""
    return dict(_replaced(keys, "", lambda name, guess: values.get(name, guess.guess)))


def resolved(keys: Mapping[str, Any], values: Mapping[str, float] = {}) -> dict[str, Any]:
    """`with_values`, and with each body that names a structure built."""
    keys = with_values(keys, values)
    for key in {"body", "bodies"} & keys.keys():
        bodies = [keys[key]] if isinstance(keys[key], dict) else keys[key]
        if isinstance(bodies, list):
            keys[key] = [one for n, body in enumerate(bodies) for one in _built(body, f"body[{n}]")]
    return keys


def _replaced(value: Any, place: str, by: Callable[[str, Guess], float]) -> Any:
    if isinstance(value, Guess) or (isinstance(value, Mapping) and "guess" in value):
        try:
            guess = value if isinstance(value, Guess) else Guess(**value)
        except InputError as error:
            raise InputError(f"{place}.{error.place}", error.cause) from None
        return by(guess.name or place, guess)
    if isinstance(value, Mapping):
        return {key: _replaced(one, f"{place}.{key}".lstrip("."), by) for key, one in value.items()}
    if isinstance(value, list | tuple):
        names = [
            one.get("name") if isinstance(one, Mapping) and "guess" not in one else None
            for one in value
        ]
        return [
            _replaced(
                one,
                name if isinstance(name, str) and names.count(name) == 1 else f"{place}[{n}]",
                by,
            )
            for n, (one, name) in enumerate(zip(value, names, strict=True))
        ]
    return value


def _built(body: Any, place: str) -> list[Any]:
    """The keys of a body that the builder does not take, such as `strike`, go to what it builds."""
    if not isinstance(body, dict) or not body.keys() & {"type", "structure"}:
        return [body]
    keys = dict(body)
    kind = str(keys.pop("type", None) or keys.pop("structure", None)).lower()
    if kind not in (kinds := [name for name in structures.__all__ if name != "from_shape"]):
        known = suggestion(kind, kinds)
        raise InputError(f"{place}.type", f"unknown structure '{kind[:40]}'; {known}")
    builder = getattr(structures, kind)
    arguments = inspect.signature(builder).parameters
    more = {key: keys.pop(key) for key in [*keys] if key not in arguments}
    for key in more.keys() - (Body.model_fields.keys() - {"polygon", "holes"}):
        raise InputError(f"{place}.{key}", f"is no key of a {kind}; {suggestion(key, arguments)}")
    for name, argument in arguments.items():
        if argument.default is argument.empty and name not in keys:
            raise InputError(f"{place}.{name}", f"is missing, and a {kind} needs it")
    try:
        built = builder(**keys)
        return [one.replace(**more) for one in (built if isinstance(built, list) else [built])]
    except InputError as error:
        raise InputError(f"{place}.{error.place}", error.cause) from None
    except (TypeError, ValueError):
        raise InputError(place, f"has text or a list where a {kind} takes a number") from None
