"""From arrays and marks to blocks and linking rows."""
