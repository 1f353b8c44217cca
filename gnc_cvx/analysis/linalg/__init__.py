"""Linear algebra that only the analysis needs."""
