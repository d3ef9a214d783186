"""The figures of each paper. `FIGURES` maps a name to a function of `full`, which asks for the
paper's own number of replicas. Curves are theory; points are simulated, with two standard errors.
"""
