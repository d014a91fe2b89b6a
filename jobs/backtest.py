"""Scores the model from rolling origins. It takes the arguments of `lisa backtest`."""

import sys

from lisa_dist.cli import main

if __name__ == "__main__":
    main(["backtest", *sys.argv[1:]])
