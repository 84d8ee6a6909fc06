problem: corridor
