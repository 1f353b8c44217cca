"""The paper's claims, each with a measured verdict."""
