"""Publishes forecasts. Submit it with `ray job submit`. It takes the arguments of `lisa score`."""

import sys

from lisa_dist.cli import main

if __name__ == "__main__":
    main(["score", *sys.argv[1:]])
