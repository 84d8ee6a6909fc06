problem: forest
