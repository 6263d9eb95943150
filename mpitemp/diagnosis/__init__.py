"""Whether a result is the number that the engine reported or aimed at and, if not, why."""
