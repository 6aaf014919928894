"""Numbers as the commands print them."""


def precise(value: float) -> str:
    """Four decimals, for the costs and bounds of plans, which are compared closely."""
    return f"{value:,.4f}" if value == 0 or 1e-3 <= value < 1e12 else f"{value:.4e}"


def rounded(value: float | None) -> str:
    """Two decimals, for what stands beside measurements; "-" for a value that is not known."""
    if value is None:
        return "-"
    return f"{value:,.2f}" if abs(value) >= 0.1 or not value else f"{value:.2g}"
