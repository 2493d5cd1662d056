"""`python -m qbasis` is the `qbasis` command."""

import sys

from qbasis.cli import main

if __name__ == "__main__":
    sys.exit(main())
