"""Numbers in sentences."""


def counted(count: int, noun: str) -> str:
    """As in "1 episode" and "2,000 episodes"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
