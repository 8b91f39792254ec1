"""The crisp-ik command: one module for each subcommand. Heavy imports wait until `run`."""
