"""Files in and out: tables to read, results to write, and folders of problems for the verifier."""
