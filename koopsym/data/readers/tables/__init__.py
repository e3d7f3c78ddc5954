"""Sources that hold rows of cells: text, workbooks, DataFrames and Parquet."""
