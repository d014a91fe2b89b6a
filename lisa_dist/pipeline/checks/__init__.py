"""What a refresh needs of its platform, tried for real. `doctor` makes every check, and `preflight` the cheap ones.

A check returns what it found, raises `Caution` where a refresh could still go on, and `LisaError` where it could not.
"""
