"""Pictures of a fit. Each function takes axes, or makes them, and returns them.

Importing this package loads matplotlib and networkx.
"""

from .curves import path, weight_functions
from .graph import layout, network
from .matrix import heatmap, loadings, stages

__all__ = ["heatmap", "layout", "loadings", "network", "path", "stages", "weight_functions"]
