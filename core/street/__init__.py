"""Changes between two scans from the ground (Xiao, Vallet, Brédif and Paparoditis 2015)."""
