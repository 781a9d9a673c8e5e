# Sourced by the other scripts: finds the development environment and makes this checkout
# importable as `lidarchange`, whatever its folder is called. Nothing is kept in the checkout.
CHECKOUT=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
CACHE=${LIDARCHANGE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/lidarchange}
PYTHON_VERSION=$(/usr/bin/python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null || true)
VENV=$CACHE/venv-$PYTHON_VERSION
STATE=$CACHE/checkouts/$(printf '%s' "$CHECKOUT" | cksum | cut -d' ' -f1)

mkdir -p "$STATE/plugins"
[ -e "$STATE/plugins/lidarchange" ] || ln -sfn "$CHECKOUT" "$STATE/plugins/lidarchange"

export PYTHONPATH=$STATE/plugins:$VENV/lib/python$PYTHON_VERSION/site-packages${PYTHONPATH:+:$PYTHONPATH}
export MYPYPATH=$STATE/plugins
export PROJ_DATA=${PROJ_DATA:-/usr/share/proj}
export QT_QPA_PLATFORM=${QT_QPA_PLATFORM:-offscreen}

# Installs those of the named Debian packages that are missing.
install_packages() {
  local package missing=() as_root=()
  for package in "$@"; do
    [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq || echo "Some package lists could not be refreshed; trying with the rest." >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Installs a requirements file into the venv, unless that was done since the file last changed.
install_requirements() {
  cmp -s "$CHECKOUT/$1" "$VENV/$1" && return
  [ -x "$VENV/bin/pip" ] || /usr/bin/python3 -m venv --system-site-packages "$VENV"
  # QGIS's bindings are built against the system's numpy, so pip must leave that version alone.
  local numpy
  numpy=$(grep '^numpy==' "$CHECKOUT/$1" ||
    env -u PYTHONPATH /usr/bin/python3 -c 'import numpy; print("numpy==" + numpy.__version__)')
  "$VENV/bin/python" -m pip install --quiet -r "$CHECKOUT/$1" "$numpy"
  cp "$CHECKOUT/$1" "$VENV/"
}
