"""Pictures of plans, and the style that the experiments' charts share.

`drawing` is the way in, and imports Matplotlib only when it draws. `figures` lays out the panels,
`maps` draws a slice or a plan's load in one, and `canvas` keeps its labels from overlapping. The
result is a `picture.Picture`. `fonts` finds those that other scripts need.
"""
