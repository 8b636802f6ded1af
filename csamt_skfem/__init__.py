"""2.5D controlled-source electromagnetics with scikit-fem, Gmsh and PyVista.

The public API is the names in `__init__.pyi` and in the `__all__` of `csamt_skfem.forms`,
`.structures`, `.sounding`, `.inversion` and `.view`. Each loads on first use, which keeps the
import quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
