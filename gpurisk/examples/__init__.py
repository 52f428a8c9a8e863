"""Problems with known answers, for tests and benchmarks, and the sample input files.

Not part of the interface that later versions keep.
"""
