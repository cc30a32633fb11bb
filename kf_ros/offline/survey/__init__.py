"""`kf_ros survey`: the beacons' places, from one drive."""
