"""`python -m csamt_skfem` is the command line."""

import os
import sys

if __name__ == "__main__":
    # Python puts the current folder first, where a user's signal.py would hide the real one.
    if sys.path and sys.path[0] in ("", os.getcwd()):
        sys.path.append(sys.path.pop(0))
    from .cli import main

    main()
