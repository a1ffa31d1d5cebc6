"""Study files and their tables, and the first study that `init` writes."""
