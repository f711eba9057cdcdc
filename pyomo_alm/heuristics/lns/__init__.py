"""Adaptive large neighbourhood search (Shaw; Ropke and Pisinger; Hendel): fix most variables, solve
the sub-MIP, and give the time to the neighbourhoods that gain most."""
