"""Who walks in, and how they respond. Studies reach these by kind."""

__all__: list[str] = []
