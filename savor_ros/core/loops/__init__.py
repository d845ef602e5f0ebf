"""Loop closure: recognises revisited ground and measures how the two visits lie.

A place is remembered at each fifth of a view's width: 500 SIFT features with depths. It is matched
against the three nearest old places and, unless a loop has just closed, five more from wherever
drift could have put it. The search widens after a loss. A match becomes a loop when:

1. twelve features fit one warp and one rigid motion, over a patch broader than a pipe;
2. the correction is within three times `navigation.odometry_drift` of the way between the visits;
3. no other place matches as well with a different correction;
4. a neighbouring place asks for the same correction.
"""
