#!/usr/bin/env bash
# Install the package into a fresh environment, and run a model and an inversion outside the checkout.
# Usage: installed.sh wheel|git oldest|newest
# `newest` is the newest Python that can be had, and for which every dependency has a wheel.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
oldest=$(sed -n 's/^requires-python = ">=3\.\([0-9]*\)"/\1/p' "$root/pyproject.toml")

# Make ./env with Python 3.$1, from PATH, pyenv or conda-forge.
environment() {
    local python
    rm -rf env
    for python in "python3.$1" "${PYENV_ROOT:-$HOME/.pyenv}/versions/3.$1".*/bin/python; do
        "$python" -m venv env 2>/dev/null && return
    done
    command -v micromamba >/dev/null &&
        micromamba create --quiet --yes --prefix "$work/3.$1" -c conda-forge "python=3.$1" >/dev/null 2>&1 &&
        "$work/3.$1/bin/python" -m venv env
}

package="git+file://$root"
if [[ $1 == wheel ]]; then
    python3 -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir . "$root"
    package=$(echo "$work"/*.whl)
fi
# A version of Python comes out every October, and 3.11 did in 2022.
[[ $2 == oldest ]] && first=$oldest || first=$(($(date +%Y) - 2011))
for ((minor = first; minor >= oldest; minor--)); do
    environment $minor || continue
    env/bin/pip install --quiet --only-binary :all: --no-binary csamt-skfem "$package" 2>pip.log && break
    echo "Python 3.$minor: $(grep -m 1 ERROR pip.log)"
done
echo "Installed from $1 on $(env/bin/python --version)"
env/bin/csamt-skfem run "$root/examples/prism.toml" --out prism
env/bin/csamt-skfem invert "$root/examples/crew.avg" --out crew
for picture in prism/{section,pseudosection}.png crew/{section.png,fit.png,report.html}; do
    [[ -s $picture ]] || { echo "$picture is missing" >&2; exit 1; }
done
