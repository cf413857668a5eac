"""What the analyses return: survfit-like objects, R's tables, and plots."""
