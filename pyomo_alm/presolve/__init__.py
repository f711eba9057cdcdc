"""Presolve that keeps blocks: it brings a model to a normal form, and has the way back.

The reductions are those of Achterberg, Bixby, Gu, Rothberg and Weninger, "Presolve reductions in
mixed integer programming". Each is made for all rows or variables at once, by array operations.
"""
