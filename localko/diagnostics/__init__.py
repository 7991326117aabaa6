"""Checks of what the guarantee assumes: exchangeable knockoffs and independent rows."""
