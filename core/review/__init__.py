"""The evidence for one finding: the points around it, as shaded heights and a cross-section."""
