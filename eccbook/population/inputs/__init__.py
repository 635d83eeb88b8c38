"""The door: objects, stars, injections and completeness all become weighted `WeightedPoints`."""
