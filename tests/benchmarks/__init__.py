import os

os.environ["BRDF_STRICT"] = "1"  # A bug in a strategy ends the benchmark, and does not just lower its score.
