"""The CRiSP paper's estimator: a kernel on poses."""
