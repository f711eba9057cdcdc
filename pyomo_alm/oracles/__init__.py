"""Block solvers: each recogniser beside its kernel, HiGHS, and the adapters for users."""
