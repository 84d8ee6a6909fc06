# No environment: agent=auto or a deep agent learns from the log at data.path, and its value is estimated from that log.
absent: true
