"""Describe the public API. `python -m tests.api` prints it, to be stored with a release."""

import importlib
import inspect
import json

import pydantic
import typer

MODULES = ("", ".forms", ".structures", ".sounding", ".inversion", ".view")


def _parameters(function):
    if isinstance(function, type) and issubclass(function, pydantic.BaseModel):
        return [
            [name, "KEYWORD_ONLY", None if field.is_required() else "optional"]
            for name, field in function.model_fields.items()
        ]
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("csamt_skfem")]
    names = {name for base in ours for name in vars(base)}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def describe():
    """Each public name, and each command, with its [name, kind, default] of every parameter."""
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"csamt_skfem{suffix}")
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{suffix}.{name}"] = (
                _parameters(value) if inspect.isroutine(value) or isinstance(value, type) else []
            )
            for member in _members(value) if isinstance(value, type) else ():
                method = getattr(value, member)
                found[f"{suffix}.{name}.{member}"] = (
                    _parameters(method) if inspect.isroutine(method) else []
                )
    app = importlib.import_module("csamt_skfem.cli").app
    for name, command in typer.main.get_command(app).commands.items():
        found[f"command {name}"] = [
            [
                p.opts[0],
                "KEYWORD_ONLY" if p.opts[0][0] == "-" else "POSITIONAL_ONLY",
                None if p.required else repr(p.default),
            ]
            for p in command.params
        ]
    return found


if __name__ == "__main__":
    print(
        "{\n"
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in describe().items())
        + "\n}"
    )
