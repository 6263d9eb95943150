"""The last step of a plan: the job that the loop is given, for each command."""
