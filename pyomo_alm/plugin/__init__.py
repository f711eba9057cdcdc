"""The only subpackage that imports Pyomo: marks, extraction and the solver classes."""
