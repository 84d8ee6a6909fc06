problem: gambler
