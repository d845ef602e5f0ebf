# Pauses or resumes the survey, for the poses after the stamp. A stamp of zero means now.

std_msgs/Header header
bool paused
