"""What a cell means: the spellings of numbers, dates and times."""
