"""XYZ and extended XYZ. The rows are left to `readers/text/`."""
