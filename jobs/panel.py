"""Builds the panel. Submit it with spark-submit. It takes the arguments of `lisa panel`."""

import sys

from lisa_dist.cli import main

if __name__ == "__main__":
    main(["panel", *sys.argv[1:]])
