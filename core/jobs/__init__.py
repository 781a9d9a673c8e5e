"""Files in, files out: each job loads its inputs, runs a method and writes the results."""
