"""From a driver's messages to measurements that have been prepared and cross-checked."""
