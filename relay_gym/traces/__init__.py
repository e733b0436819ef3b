"""Reading measured channels from logs. Nothing here knows of a network.

`trace_files.read_trace` is the way in. A file passes through these steps:

1. `text_files` decodes it, `table_layout` finds its separator and header, and `tables` yields its
   rows in *chunks*, so that a large file is never held as text.
2. `logs` hands each chunk to a reader for each column: `channels` for the values, and `times`,
   `sequences` and `links` for the *keys*, which say where a row belongs.
3. `resampling` or `sequences` turns each link's rows into slots, and the result is a `trace.Trace`.

`mahimahi` takes the place of steps 2 and 3 for that emulator's files. What is surely wrong raises
`InputError`. What is only suspicious is added to a list of `notes`, which become warnings.
"""
