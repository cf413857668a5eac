"""A study's accounts of its sample: the flow, the balance and who was sampled."""
