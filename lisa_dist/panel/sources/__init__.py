"""Users' tables and files as typed Spark frames."""
