"""What the camera sees that is not ground: the vehicle, burnt-in text, dirt on the port."""
