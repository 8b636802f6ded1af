"""The compiled sparse solver. It factorises and solves four wavenumbers at once, on one plan."""
