# One denoised ping of a multibeam, or of an altimeter, which has one beam.

std_msgs/Header header  # the ping's own stamp, and the sonar's frame

float64 frequency       # Hz; 0 when the driver does not say
float32[] directions    # x, y and z of each beam's unit vector; zeros when unknown
float32[] ranges        # m, one a beam; 0 for a missing beam
