"""The default odometry: six degrees of freedom, refined over a window of keyframes."""
