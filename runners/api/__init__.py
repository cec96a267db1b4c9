"""The public functions that join work to its output. `simstudy` and `runners` offer them by name."""
