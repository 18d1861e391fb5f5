#!/usr/bin/env bash
# Run the tests in a new environment with the oldest supported pandas, and a numpy of its day.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"${PYTHON:-python3}" -m venv "$scratch"
"$scratch/bin/pip" install --quiet --editable ".[dev]" "pandas==2.2.*" "numpy<2.3"
"$scratch/bin/python" -m pytest -q -n 2 "$@"
