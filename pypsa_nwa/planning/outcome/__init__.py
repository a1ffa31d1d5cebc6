"""What a solution means: the planned network, its assets, its curtailment and its costs."""
