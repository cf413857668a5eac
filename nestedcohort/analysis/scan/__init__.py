"""The markers of `scan` and `clogit_scan`, and the run over them."""
