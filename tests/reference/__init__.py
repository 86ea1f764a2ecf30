"""A slow second implementation of the study format, which walks every day and imports nothing from persontime.

A study is the dict that `persontime.run` takes, with a list of rows as each `data`. Time is a set of numbered
days, where day `n` runs from `n` to `n + 1`. Where times are whole numbers, a "day" is one unit. Where they have a
time of day, it is a step of some hours.
"""
