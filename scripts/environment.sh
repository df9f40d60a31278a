# Sourced by `demo` and `test`: `install_with EXTRA [PIN...]` installs the checkout in $venv.

root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv

find_python() {
    for name in "${PYTHON:-python3}" python3.14 python3.13 python3.12 python3.11; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    echo "ssfast needs Python 3.11 or later; set PYTHON to one" >&2
    return 2
}

install_with() {
    extra=$1
    shift
    # A copy of pyproject.toml records what was installed, so a change to it installs again.
    cmp -s "$root/pyproject.toml" "$venv/installed-$extra" && return
    echo "Installing ssfast[$extra] into ${venv##*/}" >&2
    if [ ! -x "$venv/bin/pip" ]; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --editable "${root}[$extra]" "$@"
    cp "$root/pyproject.toml" "$venv/installed-$extra"
}
