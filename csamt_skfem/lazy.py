"""Load a package's public names on first use."""

import importlib
from collections.abc import Mapping
from typing import Any


def public_attribute(package: str, homes: Mapping[str, str], name: str) -> Any:
    """`name` from its home; `homes` lists each submodule's names, separated by spaces."""
    for module, names in homes.items():
        if name in names.split():
            return getattr(importlib.import_module(f".{module}", package), name)
    raise AttributeError(f"module '{package}' has no attribute '{name}'")
