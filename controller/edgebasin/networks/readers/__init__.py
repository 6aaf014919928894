"""One reader for each format of network file; `formats` picks it from the file's content.

A file is read rightly or refused. `foreign` names the formats that are not read, and a table with
no mark of its format must show `headerless` that its rows are links.

A reader knows only its syntax. It hands nodes and links, with all their attributes and as untidy as
they are, to a `NetworkBuilder`. That picks the `attributes` that are ours, names nodes and merges
parallel links alike for all formats, and notes whatever it left out or assumed.
"""
