"""Executors of blocks. They know no particular contract or model."""
