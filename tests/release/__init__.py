"""What each release promised, recorded from its real output. See docs/contributing.md."""
