"""What every interval and every judgement of "too far" has in common."""

Z95 = 1.959963984540054  # a 95% interval is this many standard deviations each way
SD_PER_MEDIAN = 1.4826  # a normal error's standard deviation over its median size
