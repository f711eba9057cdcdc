"""Models in which several vehicles are written as one flow, without their index."""
