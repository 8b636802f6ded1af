#!/usr/bin/env bash
# Set up, and solve examples/prism.toml into out/prism.
set -euo pipefail
cd "$(dirname "$0")/.."
source .ci/setup.sh
setup ""
csamt-skfem run examples/prism.toml --out out/prism
