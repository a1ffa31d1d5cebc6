"""What is asked: stages, candidates, economics and plans. Nothing here knows a network."""
