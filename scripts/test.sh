#!/usr/bin/env bash
# Installs all that the tests need, and runs them. Arguments go to pytest.
set -eo pipefail
cd "$(dirname "$0")/.."

source scripts/environment.sh
if [ $# -gt 0 ]; then
  exec pytest "$@"
fi
pytest test/offline --numprocesses auto
# These run in real time, so they get the processor to themselves, and a second try in case the
# host stalls.
pytest test/ros --reruns 1
