"""From what a user wrote to checked values, with errors that name the file, the line and the key.

    bytes -> text (`decoding`) -> lists and mappings (`documents`, `json_decoding`)
          -> checked values (`field_types`, `scalar_types`, `json_types`)

`tables` splits text into rows of cells instead. A format is declared as a tree of field types.
Reading notes each problem in a `Problems` and goes on, so that the user hears of them all at once.
Nothing here knows the model. PyYAML is imported only when it is needed, because cloudlet agents use
this package with the standard library alone.
"""
