# Rock a weak car up a hill.
id: MountainCar-v0
grid:  # for tables and planners
  bins: 60
