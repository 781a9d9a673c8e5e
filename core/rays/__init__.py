"""Where each pulse came from."""
