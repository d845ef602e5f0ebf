"""Makes the outgoing messages. A replay and the simulator use these too, without ROS."""
