"""Errors, checks, compiling, memory, workers and safe writing: no mathematics."""
