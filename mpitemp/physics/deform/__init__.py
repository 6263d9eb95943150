"""The rate at which a box deforms."""
