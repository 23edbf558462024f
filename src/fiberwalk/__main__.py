"""`python -m fiberwalk`."""

import sys

from fiberwalk._cli import main

if __name__ == "__main__":
    sys.exit(main())
