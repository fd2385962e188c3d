"""The mathematics of linear mixed models, on plain arrays."""
