#!/usr/bin/env bash
# Set up and run the tests. Arguments go to pytest: `-m slow` runs the long checks.
set -euo pipefail
cd "$(dirname "$0")/.."
source .ci/setup.sh
setup test xvfb xauth chromium fonts-wqy-microhei poppler-utils
pytest --numprocesses auto --maxprocesses 4 --dist worksteal --durations 8 "$@"
