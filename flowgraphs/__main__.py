"""``python -m flowgraphs`` is the ``pilotless`` command."""

import sys

from flowgraphs._cli import main

if __name__ == "__main__":
    sys.exit(main())
