"""One reader for each format of network file; `formats` picks it from the file's content.

A reader knows only its syntax. It hands nodes and links, as untidy as they are, to a
`NetworkBuilder`, which checks values, names nodes and merges parallel links alike for all formats.
"""
