"""Training a model, scoring it, exporting it, and choosing what to measure next."""
