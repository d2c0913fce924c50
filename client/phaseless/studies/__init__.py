"""Studies: groups of jobs whose energies combine into a difference, a curve or a limit.

A study is a grid. Its *terms* are the species of a reaction or the parts of a complex, each with a
coefficient; its *points* are the geometries, bases, time steps or trials; and each *member*, one job, is a
term at a point. Everything here is arithmetic on specs and results. The server does the running.
"""
