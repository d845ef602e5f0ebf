"""The MAVLink link to ArduSub or PX4: poses go out, and the autopilot's sensors come in.

`session.AutopilotSession` joins the parts. docs/methods/autopilot.md explains them.
"""
