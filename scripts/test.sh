#!/usr/bin/env bash
# Installs all that the tests need, and runs them. Arguments go to pytest.
set -eo pipefail
cd "$(dirname "$0")/.."

source scripts/environment.sh
if [ $# -gt 0 ]; then
  exec pytest "$@"
fi
pytest --ignore test/ros --numprocesses auto --dist worksteal
pytest test/ros --numprocesses 3 --dist worksteal  # these mostly wait for their nodes
