"""One solve from start to end: its set-up, its searches and their stages."""
