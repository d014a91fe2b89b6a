"""What a new item borrows from others: its level, its ramp, its season and its uncertainty."""
