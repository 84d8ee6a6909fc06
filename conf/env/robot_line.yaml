problem: robot_line
