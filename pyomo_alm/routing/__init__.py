"""All that only vehicle routing needs."""
