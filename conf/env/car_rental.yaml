# Move cars between two rental lots overnight (Sutton and Barto's example 4.2).
problem: car_rental
