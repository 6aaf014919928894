"""Networks to plan on, and their emulation in Mininet."""
