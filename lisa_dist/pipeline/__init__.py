"""The stages in order. Engines and torch are imported only when a stage needs them, and Ray only once confined."""
