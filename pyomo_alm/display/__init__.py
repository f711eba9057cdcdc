"""The log, the progress bar and the plots."""
