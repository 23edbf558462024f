"""Step 0: files and frames to tables.

Bytes become text (`decoding`). Text, a workbook or a frame becomes a `Grid` of cells (`delimited`
with `repeats`, `workbook`, `frames`). Titles and footnotes are taken off (`notes`), and `layout`
hands the rest to `wide` or `records`. Both read counts with `numbers`, and end in `totals`. `read`
ties the steps together.
"""
