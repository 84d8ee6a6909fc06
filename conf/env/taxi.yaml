# Fetch a passenger and drop them off.
id: Taxi-v4
