"""Holds each sensor against physics and against the others, before an estimator believes it."""
