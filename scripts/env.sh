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
