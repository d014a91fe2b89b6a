"""Trains on the stored panel. Submit it with `ray job submit`. It takes the arguments of `lisa train`."""

import sys

from lisa_dist.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
