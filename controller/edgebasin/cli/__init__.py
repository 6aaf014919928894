"""The `edgebasin` command: it reads options, calls the other packages, and prints.

`main` gathers the commands of `planning`, `emulation`, `control`, `networks`, `experiments` and
`doctor`. Each imports what is heavy only when it runs, so that `--help` is quick. The `*_text`
modules turn results into plain strings, with `columns` and `numbers`.
"""
