"""How one result node is shown: as the columns of a CSV file, and as a picture.

Start at `results.View`. `tables` and `zone` make the columns, and `plots` draws them.
"""
