#!/usr/bin/env bash
# Installs all that the tests need, and runs them. Arguments go to pytest.
set -eo pipefail
cd "$(dirname "$0")/.."

source scripts/environment.sh
if [ $# -gt 0 ]; then
  exec pytest "$@"
fi
pytest --ignore test/ros --numprocesses auto --dist worksteal
# These run in real time, so only two at once, and with a second try in case the host stalls.
pytest test/ros --numprocesses 2 --dist worksteal --reruns 1
