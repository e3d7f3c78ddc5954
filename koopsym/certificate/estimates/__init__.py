"""What is estimated of a certificate in floating point: its region, its inputs and its delay margin.

The search, the summary and the figures share these. The verifier imports none of them.
"""
