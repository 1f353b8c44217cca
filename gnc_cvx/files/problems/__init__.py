"""The verifier's problems as folders of CSV files, for solvers in other languages."""
