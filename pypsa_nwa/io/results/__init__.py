"""Result folders, checkpoints and exports."""
