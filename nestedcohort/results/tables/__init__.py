"""The tables that results print."""
