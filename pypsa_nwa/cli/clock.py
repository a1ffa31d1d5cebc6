"""The times of the command that is running, on the monotonic clock."""

import time


class Clock:
    """When the command began, and when it last wrote a line of progress."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Begin a command."""
        self.started = self.last_line = time.monotonic()


clock = Clock()
