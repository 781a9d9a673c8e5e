"""Files on a web server, read through the standard library alone."""
