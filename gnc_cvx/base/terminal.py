"""Text that is safe to print, whatever characters a user's names contain."""

import sys


def printable(text: str) -> str:
    """`text` with its control characters escaped, so that the terminal does not act on them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def encodable(text: str) -> str:
    """`text` with escapes for what standard output cannot encode, as under Windows' code pages."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
