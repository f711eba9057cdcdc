"""What the machine gives a run: time, cores, memory and processes."""
