"""From a system and a design to a verified record.

`choices` checks the options and `pipeline` orders the work. `proposal/` shapes a region and its law in
floating point, `search/` walks through candidates, `program/` proves one, and `explanation/` words the rest.
"""
