"""Evidence about a stage: error bounds for a candidate Ψ, or a proof that there is no minimiser.

Start with bounds.py. docs/method.md, under "The certificate", gives the notation and derivations.
"""

from .bounds import Certificate, certificate_of
from .direction import Unbounded, proof_from

__all__ = ["Certificate", "Unbounded", "certificate_of", "proof_from"]
