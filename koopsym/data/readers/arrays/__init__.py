"""Sources that hold named arrays: NumPy, MATLAB and HDF5 files."""
