"""From sample paths to orders, and what those are worth. Plain arrays, without engines or torch."""
