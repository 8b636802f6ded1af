"""How our objects show themselves in a notebook."""

import importlib


class Shown:
    """An object that a notebook shows as a picture, with its main facts."""

    def _repr_html_(self) -> str:
        # Matplotlib loads only when a notebook asks.
        return str(importlib.import_module(".view.notebook", __package__).html_of(self))
