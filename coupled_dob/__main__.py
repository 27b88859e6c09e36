import sys

from coupled_dob.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
