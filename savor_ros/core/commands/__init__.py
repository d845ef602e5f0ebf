"""What the vehicle may tell the survey: where it is, and when it is only in transit.

A pose that is set has the frame `odom`, `map` or none, all alike, and a stamp of another clock
means now. A bad one is a warning, and `reset` forgets them all. `map` and `landmarks` move whole,
while what `path`, `cloud`, `seabed` and `mesh` have drawn stays. `navigation/odom` jumps too,
unless GNSS has fixed `map`.

A replay takes the commands recorded in /savor, or in a namespace with SAVOR's types, so that
another filter's are left alone. Pauses are listed in `pauses` in summary.json.
"""
