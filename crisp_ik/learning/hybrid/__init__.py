"""The hybrid estimator: fitted geometry, physical terms, and a kernel on the rest."""
