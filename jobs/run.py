"""The whole refresh: panel, train, score. It takes the arguments of `lisa run`."""

import sys

from lisa_dist.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
