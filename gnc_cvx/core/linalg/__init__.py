"""Symmetric matrices, sparse factors, inverses and vector code, with no statistics."""
