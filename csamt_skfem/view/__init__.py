"""PyVista datasets and scenes, and Matplotlib figures.

Every plot function takes the caller's Plotter or Axes, makes one if given none, and returns it.
"""

import lazy_loader

# Figures must keep working where VTK cannot load.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
