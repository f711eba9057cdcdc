"""Branch and price, and a compiled Lagrangian branch and bound for binary blocks."""
