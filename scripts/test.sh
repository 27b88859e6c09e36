#!/usr/bin/env bash
# Installs all that the tests need, and runs them. Arguments go to pytest.
set -eo pipefail
cd "$(dirname "$0")/.."

source scripts/environment.sh
# Two runs of the ROS tests would share DDS domains, so they take turns.
in_turn=(flock --close test/ros)
if [ $# -gt 0 ]; then
  exec "${in_turn[@]}" pytest "$@"
fi
COUPLED_DOB_TEST_STORE=$(mktemp -d)
export COUPLED_DOB_TEST_STORE
trap 'rm -r "$COUPLED_DOB_TEST_STORE"' EXIT
# The ROS tests mostly wait for their nodes, so the others take the time that they leave.
nice -n 19 pytest --ignore test/ros --numprocesses auto --dist worksteal \
  >"$COUPLED_DOB_TEST_STORE/report" 2>&1 &
failed=0
"${in_turn[@]}" pytest test/ros --numprocesses 3 --dist worksteal || failed=1
wait $! || failed=1
cat "$COUPLED_DOB_TEST_STORE/report"
exit $failed
