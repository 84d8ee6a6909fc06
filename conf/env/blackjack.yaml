# Stick or hit against the dealer.
id: Blackjack-v1
