# Sourced from the project's root. Installs into .venv and activates it.
# Usage: setup EXTRAS [MORE DEBIAN PACKAGES...]

setup() {
    local extras=$1 missing=() package
    shift
    if command -v apt-get >/dev/null; then
        # Gmsh needs the first seven to load, and PyVista the next three to draw without a screen.
        for package in libgl1 libglu1-mesa libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1 \
            libosmesa6 libegl1 libgl1-mesa-dri "$@"; do
            dpkg -s "$package" >/dev/null 2>&1 || missing+=("$package")
        done
        python3 -c "import ensurepip" 2>/dev/null || missing+=(python3-venv)
    fi
    if ((${#missing[@]})); then
        local as_root=(env DEBIAN_FRONTEND=noninteractive)
        ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
        echo "Installing ${missing[*]}"
        { "${as_root[@]}" apt-get update -qq &&
            "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null; } ||
            echo "Could not install ${missing[*]}; going on without them." >&2
    fi
    [[ -x .venv/bin/pip ]] || python3 -m venv .venv
    source .venv/bin/activate
    pip install --quiet --disable-pip-version-check --editable ".${extras:+[$extras]}"
}
