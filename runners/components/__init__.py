"""DGPs, designs, estimands and estimators as settings that can be stored, compared and varied."""
