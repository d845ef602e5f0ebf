"""The stored dive: all that the vehicle and the shore share.

`formats` defines the files, `writer` writes them during a dive, and `dive` reads them back.
"""
