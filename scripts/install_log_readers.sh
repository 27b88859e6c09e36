#!/usr/bin/env bash
# Installs the log readers for a ROS from apt into FOLDER, and leaves the system's packages alone.
set -euo pipefail
folder=${1:?usage: install_log_readers.sh FOLDER}
python=${PYTHON:-python3}

numpy=$("$python" -c 'import numpy; print(numpy.__version__)')
"$python" -m venv --system-site-packages "$folder"
"$folder/bin/pip" install --quiet --no-warn-conflicts "numpy==$numpy" "rosbags>=0.11" mcap lz4 zstandard pymavlink
# It asks for a NumPy that Humble's SciPy cannot use, and works with the old one.
"$folder/bin/pip" install --quiet --no-deps pyulog

libraries=$("$folder/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
echo "export PYTHONPATH=\"\${PYTHONPATH:+\$PYTHONPATH:}$libraries\"" >"$folder/setup.bash"
echo "Now, and in each new shell: source $folder/setup.bash"
