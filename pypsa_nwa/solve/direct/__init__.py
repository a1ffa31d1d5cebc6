"""The direct method: the whole problem, given to HiGHS."""
