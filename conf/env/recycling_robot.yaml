problem: recycling_robot
