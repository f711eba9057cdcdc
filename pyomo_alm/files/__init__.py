"""Models in LP and MPS files, and decompositions in .dec files."""
