"""The bootstrap, and the parallel work that it shares with `scan`."""
