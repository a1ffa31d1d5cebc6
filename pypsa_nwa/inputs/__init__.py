"""From files to a network and a study, and back."""
