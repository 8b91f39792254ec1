"""What a model learns from: one file for each kind of measurement."""
