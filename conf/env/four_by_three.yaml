problem: four_by_three
