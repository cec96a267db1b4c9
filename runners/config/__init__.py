"""From Hydra configs and overrides to a study."""
