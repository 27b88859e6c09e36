#!/usr/bin/env python3
"""The trainer as a script: the same as `coupled-dob train`, also from a checkout."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).resolve().parents[1]))
    from coupled_dob.cli.main import main

    sys.exit(main(["train", *sys.argv[1:]]))
