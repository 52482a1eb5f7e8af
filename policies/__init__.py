"""Who is enrolled, and which rule is learned. Studies reach these by kind."""

__all__: list[str] = []
