"""Where the front will be, and when it will arrive."""
