"""Are the solvers, their certificates and the verifier right?"""
