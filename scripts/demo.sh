#!/usr/bin/env bash
# Installs the package into .venv, without ROS, and runs the demo.
set -euo pipefail
cd "$(dirname "$0")/.."

[ -x .venv/bin/pip ] || "${PYTHON:-python3}" -m venv .venv
echo "Installing into .venv"
.venv/bin/pip install --quiet --editable .
.venv/bin/coupled-dob demo "$@"
