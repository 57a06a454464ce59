"""`python -m spectral_gda` is the `spectral-gda` command."""

import sys

from spectral_gda._cli import main

if __name__ == "__main__":
    sys.exit(main())
