"""A weak form of the user's own, added to the equations."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError
from .base import Frozen, Name, as_number


def _as_pairs(value: Any) -> Any:
    return tuple(
        (key, complex(one) if isinstance(one, complex) else as_number(one))
        for key, one in dict(value).items()
    )


class AddedForm(Frozen):
    """A scikit-fem `BilinearForm` with the arguments of `forms.curl_curl`, which it is added to.

    It is integrated `on` the subdomain or the boundary of that name, as `make_mesh` gives them. Its
    last argument holds `k`, `zeta`, `frequency`, `x` (the y and z of the points), on a curve the
    normal `n`, and any `keywords`. It must be symmetric, and at most quadratic in `k`.

    A stored result keeps only where it was.
    """

    form: Any = Field(None, exclude=True)
    on: Name
    keywords: Annotated[Any, BeforeValidator(_as_pairs)] = Field((), exclude=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.form is not None and not callable(getattr(self.form, "form", None)):
            raise InputError("form", "must be a skfem.BilinearForm")
        return self
