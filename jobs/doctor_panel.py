"""Tries what panel.py needs, and takes the same arguments."""

import sys

from lisa_dist.cli import main

if __name__ == "__main__":
    main(["doctor", "--no-ray", *sys.argv[1:]])
