"""The accuracy of risk scores."""
