"""`python -m ebsdreg`, for where the command is not on the path."""

import sys

from ebsdreg.cli import main

if __name__ == "__main__":
    sys.exit(main())
