"""The global minimum of the paper's problem (1.1), by branch and bound.

docs/exact.md has the method. `core/oracle/global_search.py` is a plain version of it, which is the
easier one to read first.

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
