"""The one floor that knows Pyomo: marks, extraction and the solver classes."""
