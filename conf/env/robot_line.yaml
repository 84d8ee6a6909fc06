# A robot on eight states in a row, whose moves may fail.
problem: robot_line
