"""The reference: from arrays to certified matrices. It imports nothing from the analysis."""
