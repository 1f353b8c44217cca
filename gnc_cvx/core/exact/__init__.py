"""The global minimum of the paper's problem (1.1), by branch and bound.

`core/oracle/global_search.py` is a plain version of the method, and is easier to read first.

A node gives each pair an interval for Ψ_ij, and the incumbent is the best matrix found so far. A
node is closed if its lower bound on F reaches the incumbent's F. Otherwise its intervals are
tightened, which makes the penalty's chords steeper, and it is solved again. When that stops
helping, one pair's interval is split in two. The first split is at the size p(γλ)/λ, where SCAD's
tangent at 0 meets its constant part, and later ones are near the node's answer. Under ℓ0, the two
parts are "zero, or of the other sign" and "an edge of this sign".

    interface.py  is the public function
    minimise.py   finds out whether a minimum exists, and makes the first incumbent
    search.py     keeps the open nodes, and shares them among threads
    dive.py       is the compiled loop over nodes
    node.py       has the data that the compiled code works on
    bound.py      proves a node's lower bound, and tightens its intervals
    inverse.py    has the linear algebra for that
    ascent.py     finds a good dual point for the bound, and newton.py helps it
    branching.py  chooses where to split a node
"""

from .interface import GAP, SECONDS, check_size, global_minimum, warn_if_unproved
from .minimise import minimise

__all__ = ["GAP", "SECONDS", "check_size", "global_minimum", "minimise", "warn_if_unproved"]
