"""Turn triggers and annotations into gaps, bad stretches and labelled trials."""
