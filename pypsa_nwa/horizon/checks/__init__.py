"""What is refused, or noted, before any work is done."""
