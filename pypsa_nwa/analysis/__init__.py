"""Questions that take more than one solve: comparisons, sweeps, deferral, replay and hardening."""
