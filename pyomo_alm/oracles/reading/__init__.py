"""What recognisers share to read a block."""
