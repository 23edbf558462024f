"""Step 0: files to tables.

Bytes become text (`decoding`), and text or a workbook becomes a `Grid` of cells (`delimited`,
`workbook`). Titles and footnotes are taken off (`notes`), and `layout` hands the rest to `wide` or
`records`. Both read counts with `numbers`, and end in `totals`. `read` ties the steps together.
"""
