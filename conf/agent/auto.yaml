# Reads the problem, races the agents and settings that fit it for stop.seconds, and keeps the best. With a log, it ends with a recommendation.
_target_: tdlab.auto
processes: null    # candidates that train at once; null is one for each core, up to 8
total_steps: null  # a limit on the steps of all the candidates together, or with a log on a network's updates; `steps` sets it if it is given
ray_address: null  # the Ray cluster on which the candidates train: host:port, auto or local; null uses processes
