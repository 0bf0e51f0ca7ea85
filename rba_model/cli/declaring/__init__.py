"""From the flags and the files that they name to a problem. `Request` is the way in."""
