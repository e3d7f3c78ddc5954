"""What a record proves, in words. The verifier decides; nothing here takes part in that.

`scope` and `facts` are made from checked numbers alone. A file's free text passes through `recorded`.
"""
