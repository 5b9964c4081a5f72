"""`python -m napari_clamp` is the `napari-clamp` command."""

import sys

from napari_clamp.cli import main

if __name__ == "__main__":
    sys.exit(main())
