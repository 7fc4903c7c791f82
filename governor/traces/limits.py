"""Bounds on time and memory, each far above real use."""

MAX_LINE_CHARS = 100_000
MAX_LINES = 50_000_000
MAX_PERIODS = 5_000_000
MAX_IDLE_S = 1e9  # 31 years: a greater length is a timestamp in the wrong column
MAX_KEPT_PIPE_BYTES = 32 * 1024 * 1024
MAX_GZIP_RATIO = 128  # real logs shrink 5 to 50 times
