"""Table schemas, atomic commits and the model store."""
