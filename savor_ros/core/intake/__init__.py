"""The one way in: the rules that a replay and the nodes both apply to what the sensors send.

`SensorIntake` gives each message its time and mount. `Backlog` then holds readings until the
instant that is estimated, so a result follows from the stamps and not from the order of arrival.

A leading slash of a frame is ignored. A moving mount is interpolated; live, a message waits up to
0.5 s for it. A link sent anew on /tf_static holds until the next. The nodes give TF 2 s before they
take another frame for a missing `base_link`, and begin a new dive if it comes later.
"""
