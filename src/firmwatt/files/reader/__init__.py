"""One reader for the files that users download, in stages (docs/reading.md).

    decode -> sheets -> tables -> choice -> timeline -> zones -> numbers -> units -> regular

`series` runs them in order. What is known of single vendors is data, in `vendors.toml`.
"""
