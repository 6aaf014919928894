"""Plans and comparisons as people get them, from a command or from Python.

`plans.plan` and `comparison.compare` run the planners, and return results that print as text
(`plan_text`, `columns`, `numbers`), show in a notebook (`notebook`), and give rows for a data frame
(`measures`).
"""
