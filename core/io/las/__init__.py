"""LAS, LAZ and COPC files as bytes and records."""
