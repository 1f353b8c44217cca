"""Errors, checks, compiling, memory, compact matrices and safe writing: no statistics."""
