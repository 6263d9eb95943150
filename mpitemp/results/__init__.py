"""Result types, statistics, writers and checkpoints."""
