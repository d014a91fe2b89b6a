"""The recipe of one fit. It begins in recipe.py."""
