# Sourced by the scripts. `install TARGET` makes .venv and installs into it, unless that is done.
root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv

install() {
  stamp=$venv/installed-$({ echo "$1"; cat "$root/pyproject.toml" "$root/constraints.txt"; } | cksum | tr ' ' -)
  [ -f "$stamp" ] && return
  if [ ! -x "$venv/bin/pip" ]; then
    if ! "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
      echo "relay-gym needs Python 3.11 or later. Name one in the variable PYTHON." >&2
      exit 2
    fi
    "${PYTHON:-python3}" -m venv "$venv"
  fi
  echo "Installing into $venv" >&2
  (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
    --constraint constraints.txt --editable "$1") >&2
  touch "$stamp"
}
