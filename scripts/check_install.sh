#!/usr/bin/env bash
# Install the committed tree as a wheel and from git, each into a new environment, and run the main
# job from outside the checkout.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

install_and_run() {
  "${PYTHON:-python3}" -m venv "$1"
  "$1/bin/pip" install --quiet "$2"
  "$1/bin/python" freetrade.py >"$1.txt"
  grep "pooled over" "$1.txt"
}

cp "$project/examples/freetrade.py" .
"$project/.venv/bin/pip" wheel --quiet --no-deps --wheel-dir dist "git+file://$project"
install_and_run from-wheel dist/mibridge-*.whl &
from_wheel=$!
install_and_run from-git "git+file://$project"
wait $from_wheel
cmp from-wheel.txt from-git.txt
echo "Both installs ran the main job."
