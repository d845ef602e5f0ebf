"""The pose graph of Bucci et al.: DVL, IMU, pressure, GNSS and vision, on iSAM2."""
