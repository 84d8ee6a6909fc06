# Each stored transition is as likely as any other.
kind: uniform
