"""A folder for each subject, with its function, its fit, its checks and its result."""
