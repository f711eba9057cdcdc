"""The options, and the names that other solvers have for them."""
