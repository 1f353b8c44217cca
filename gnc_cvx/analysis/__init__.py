"""The analysis: from a table of observations to a graph, its tests and its notes."""
