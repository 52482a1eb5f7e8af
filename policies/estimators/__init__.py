"""Models of each arm's mean outcome. Studies reach these by kind."""

__all__: list[str] = []
