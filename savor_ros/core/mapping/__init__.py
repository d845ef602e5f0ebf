"""The dense coloured map: swept ground, coloured by the frame that saw it best.

1. A colour frame is kept when its pose was measured and the view has moved by a seventh.
2. Brightness fixed in the image, and changes of exposure, are divided out. The lens is the one
   found so far.
3. The frame is painted once the sweep has passed it, so the sonar may trail by two views; or 2 s
   after the vehicle stops. It is painted from its middle row's pose, so a 30 ms shutter at 0.7 m/s
   shifts colours by 1 cm at the rim.
4. Swept ground is projected into cells of 0.6°, with no height field assumed. Gaps of four cells
   are closed, but not beside an edge. Sparse features are joined by facets.
5. Each piece of ground goes to the frame that passed closest, once, so hovering adds nothing. It is
   mapped again after 2,048 increments (1.4 km at 5 m), from 2.5 times closer, if its frames had no
   features, or at each visit with loop closure, which may move the visits apart.
6. Two neighbouring frames that agree outvote this one, which removes fish and snow.
"""
