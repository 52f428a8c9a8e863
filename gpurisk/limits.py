"""Limits on input, set well above real use so that a mistake is refused before it runs."""

MAX_POSITIONS = 200_000
MAX_ASSETS = 2_000
MAX_UNDERLYINGS = 64
MAX_FIXINGS = 10_000
MAX_DATES = 2_000
MAX_YEARS = 100.0
# Above these, a figure is far likelier to be a percentage without its sign than meant.
MAX_VOL = 5.0
MAX_RATE = 1.0
# No currency's rate has been far under -1%, and few have been over 25% for long.
PLAUSIBLE_RATES = (-0.05, 0.25)
# For any one file. Its size is counted after decompression.
MAX_FILE_BYTES = 2**29
MAX_ROWS = 10_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000
