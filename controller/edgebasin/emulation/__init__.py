"""Running a scenario on Mininet and Open vSwitch, and judging it by its packets."""
