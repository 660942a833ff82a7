"""Fitting many sets of counts quickly. docs/solver.md describes the method."""
