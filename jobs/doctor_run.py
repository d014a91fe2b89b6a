"""Tries what run.py needs, and takes the same arguments."""

import sys

from lisa_dist.cli import main

if __name__ == "__main__":
    main(["doctor", *sys.argv[1:]])
