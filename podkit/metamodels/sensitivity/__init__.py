"""Sobol' indices of a metamodel, and the posterior draws behind their intervals."""
