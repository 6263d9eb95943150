"""The one loop that joins readers, physics and ranks."""
