"""What proves an answer: bounds for a candidate, or a direction where there is no answer."""

from .bounds import Certificate, certificate_of
from .direction import Unbounded, proof_from

__all__ = ["Certificate", "Unbounded", "certificate_of", "proof_from"]
