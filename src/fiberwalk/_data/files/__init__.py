"""Reading files and frames as tables.

Bytes become text (`decoding`). Text, a workbook or a frame becomes a `Grid` of cells (`delimited`
with `repeats`, `workbook`, `frames`). Titles and footnotes are taken off (`notes`), and `layout`
hands the rest to `wide` or `records`. Both read counts with `numbers`, and end in `totals`. `read`
ties the steps together.

The small numbers in the rules that guess a layout are round figures, and not estimates. Where the
evidence is weak, a rule refuses the file or gives a notice, and names the option that settles it.
"""
