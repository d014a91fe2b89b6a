"""The drills that drill.py runs."""
