"""Curves of survival and of cumulative incidence, and the accuracy of predicted risks."""
