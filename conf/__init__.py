"""Hydra config groups, published reference tables and the default regression baseline."""
