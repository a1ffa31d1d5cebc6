"""The candidate circuits and storage sites, and plans made of them."""
