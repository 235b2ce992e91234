"""The work around one price: Greeks, implied volatility, books, sweeps and the report."""
