"""`tdlab explain`: which features a policy needs, and the policy as a small tree whose return is measured."""
