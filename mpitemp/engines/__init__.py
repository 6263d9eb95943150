"""A folder for each MD program, which reads that program's own files into the model."""
