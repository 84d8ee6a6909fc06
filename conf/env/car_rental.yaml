problem: car_rental
