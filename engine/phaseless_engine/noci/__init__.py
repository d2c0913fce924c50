"""Non-orthogonal configuration interaction (NOCI), with determinants picked from the random walk.

Equation numbers are those of Sukurma, Schlipf and Kresse (2025), "Self-refinement of auxiliary-field quantum
Monte Carlo via non-orthogonal configuration interaction".
"""
