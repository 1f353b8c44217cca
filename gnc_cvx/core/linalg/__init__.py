"""Symmetric matrices, sparse factors, inverses and vector code, with no statistics.

Start with `matrices.py`, whose types the whole package uses. The rest serve the fast solver and the
certificate.

    matrices.py     stores Ψ (`SparseSymmetric`) and a stage's weights (`Weights`) compactly
    entries.py      is the solvers' interface to C, which need not be stored whole
    products.py     computes selected entries of ZZᵀ
    inverse.py      computes the dense inverse and log determinant of a sparse Ψ
    elimination.py  orders the variables so that Ψ's factor has little fill
    pattern.py      lays out a factor with little fill, entry by entry
    supernodes.py   holds a factor with much fill, in dense panels
    factor.py       factorises Ψ = LDLᵀ in either form, and solves for columns of Ψ⁻¹
    chordal.py      computes Ψ⁻¹ and the Hessian of −log det on the factor's pattern alone
    anderson.py     accelerates a fixed-point iteration
    simd.py         gives kernels explicit vector instructions
"""
