"""Pricing and cuts for routes, in branch-cut-and-price."""
