"""`fit`: the job, its result, and its warnings."""
