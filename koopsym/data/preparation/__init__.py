"""Third stage: runs are cut into stretches, then delayed, smoothed and differentiated."""
