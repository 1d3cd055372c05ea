"""The marks that serving engines make by themselves. We only read them, and with our own bound.

`marks.py` says what a reader is, `scheme.py` makes a scheme of one, and `scorer.py` weighs its dice.
"""
