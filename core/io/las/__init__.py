"""The LAS data model: headers, VLRs, point records and their conversion."""
