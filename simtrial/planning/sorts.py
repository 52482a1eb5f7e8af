"""What a design is called, in every answer."""

from typing import Literal

Sort = Literal["conventional", "adaptive", "active"]


def sort_of(*, adapts: bool, selects: bool) -> Sort:
    """A design adapts if its policy does or it has a monitor, and selects if it turns the eligible away."""
    return "active" if selects else "adaptive" if adapts else "conventional"
