"""SAVOR as published by Coffelt, Kampmann and Wehbe: the baseline."""
