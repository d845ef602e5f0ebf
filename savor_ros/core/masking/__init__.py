"""What the camera sees that is not ground: the vehicle, burnt-in text, dirt on the port.

The mask is learnt once the ground has moved by 4 pixels, and again every 2 s, in cells of 8 pixels.
A plain face is masked once fixed edges enclose it. Small dirt is masked only over faint ground;
elsewhere the mapper's vote removes it from the cloud.
"""
