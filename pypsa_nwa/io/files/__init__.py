"""Text, numbers and tables as people really save them, and files that are written whole or not at all."""
