"""Other libraries and methods, on the same work as efjax."""
