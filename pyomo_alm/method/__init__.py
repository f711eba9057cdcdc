"""The search: a file for each idea, and the loop that shares time between them."""
