"""The experiments of the CRiSP paper."""
