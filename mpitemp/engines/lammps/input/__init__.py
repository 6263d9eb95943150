"""From the text of a script or a log to commands."""
