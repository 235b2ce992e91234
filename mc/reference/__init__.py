"""Prices that need no randomness."""
