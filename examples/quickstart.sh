#!/usr/bin/env bash
# Set up, solve examples/prism.toml into out/prism, and invert examples/crew.avg into out/crew.
set -euo pipefail
cd "$(dirname "$0")/.."
source .ci/setup.sh
setup ""
csamt-skfem run examples/prism.toml --out out/prism
csamt-skfem invert examples/crew.avg --out out/crew
