"""From the table or matrix of the caller to the correlations that Algorithm 1 takes."""
