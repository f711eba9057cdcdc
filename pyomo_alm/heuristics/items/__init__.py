"""Local search for models whose linking rows assign items to blocks, such as generalised
assignment, bin packing and facility location."""
