"""Tables, plots and their files, from plain rows."""
