"""The search over graphs that may follow Algorithm 1.

A pair is an edge if its χ², the gain in twice the log-likelihood, exceeds its edge penalty. To get
χ², the gain for one row is multiplied by n − 2.5 − m. Here n is the pair's effective number of
rows, and m is the number of neighbours that it is conditioned on. With n alone, chance correlations
among few rows would look strong. The search has three steps.

1. Greedy ascent of the penalised pseudo-likelihood (`neighbourhoods`). Each node is regressed on
   its neighbours, and a pair's χ² is the mean of those at its two ends. Each round adds or removes
   the best pairs that share no node. With k other edges among P pairs, the initial penalty is
   1 + 2·log((P − k) / (k + 1 + 50/n)).
2. Estimation of the penalties (`edge_penalty`). The scores √χ² of all pairs are fitted as a mixture
   of absent edges and of edges with means from 2 to 12. Pairs that would close a cycle of three or
   four have their own share of edges. The new penalty is the χ² at which the posterior odds of an
   edge are 0.8. It is clipped to the range from the initial penalty − 2 to the initial penalty
   + n/10 − 1. It is not lowered if missing values, heavy tails or dependent rows make the scores
   only approximately χ².
3. Descent of the exact criterion (`likelihood`), which is −log det Ψ of the fit on the graph, plus
   each edge's penalty divided by its rows. Score and Wald statistics propose additions, removals
   and swaps, and a move is made only if a certified fit shows that it gains. If the graph is too
   large for those statistics, step 1 is repeated at the new penalties instead.

No penalty is under the BIC's log n, and no node gets more than n/2 neighbours. `ebic_gamma` adds
2·(ebic_gamma − 0.6)·log P to every penalty. Of two exactly interchangeable columns, the first is
preferred. The search always uses the fast solver; `solver` applies to the stages and the final fit.
"""

from .causes import shared_cause
from .driver import climb_from, ranked_edges, search_from, search_graph

__all__ = ["climb_from", "ranked_edges", "search_from", "search_graph", "shared_cause"]
