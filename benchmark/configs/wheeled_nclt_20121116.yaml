# A Segway at 1 Hz: a late consumer receiver, and a compass that is disturbed in places.
# The time offset is the delay that the filter itself estimates.
/**:
  ros__parameters:
    model: planar
    sensors:
      imu: {type: imu, use_orientation: true, heading_noise: 0.08, heading_drift.tau: 15.0}
      wheels: {type: twist}
      gps: {type: gnss, time_offset: -0.8, noise: 4.5, drift.tau: 30.0}
