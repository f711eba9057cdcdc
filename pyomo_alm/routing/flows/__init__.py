"""Two-index models: several vehicles written as one flow, with no vehicle index."""
