"""The experimental section of the paper, rerun through the public library."""
